import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const packages = fileURLToPath(new URL('packages', import.meta.url));

export default defineConfig({
  resolve: { alias: [{ find: /^#(\w+)$/, replacement: `${packages}/$1/index.ts` }] },
  test: {
    include: ['test/**/*.test.ts'],
    // The processes that tests start inherit this.
    env: { APUS_POISON_BUFFERS: '1' },
    // Many tests start a whole store; more than two at once only starve each other.
    maxWorkers: 2,
    testTimeout: 300_000,
    hookTimeout: 300_000,
  },
});
