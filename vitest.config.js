import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const inProject = (path) => fileURLToPath(new URL(path, import.meta.url));
const { imports } = JSON.parse(readFileSync(inProject('package.json'), 'utf8'));

/** Tests run the packages' sources. Only the processes that they start run the build. */
const alias = Object.entries(imports).map(([name, built]) => ({
  find: new RegExp(`^${name}$`),
  replacement: inProject(built.replace('./dist/', '').replace(/js$/, 'ts')),
}));

export default defineConfig({
  resolve: { alias },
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
