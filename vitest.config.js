import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

const inProject = (path) => fileURLToPath(new URL(path, import.meta.url));
const { imports } = JSON.parse(readFileSync(inProject('package.json'), 'utf8'));

/** Tests run the packages' sources. Only the processes that they start run the build. */
const alias = Object.entries(imports).map(([name, built]) => ({
  find: new RegExp(`^${name}$`),
  replacement: inProject(built.replace('./dist/', '').replace(/js$/, 'ts')),
}));

// A file's name gives its tier. Every test file that is neither a unit test nor a slow one is an integration test.
const UNIT = 'test/**/*.unit.test.ts';
const SLOW = 'test/**/*.slow.test.ts';
const tier = (name, test) => ({ extends: true, test: { name, ...test } });

const LONG = /(simulate|version-crashes|chaos|upgrade|cluster|demo|links|slow-network)\.slow/;

/** Vitest starts the largest files first. Some small ones run for minutes, and would end alone with a core idle. */
class LongFirst extends BaseSequencer {
  async sort(files) {
    const rank = ({ moduleId }) => (LONG.test(moduleId) ? 0 : 1);
    return (await super.sort(files)).toSorted((one, other) => rank(one) - rank(other));
  }
}

export default defineConfig({
  resolve: { alias },
  test: {
    // The processes that tests start inherit this.
    env: { APUS_POISON_BUFFERS: '1' },
    // Tests of a whole store spend part of their time waiting, so it takes three to keep two cores busy.
    maxWorkers: 3,
    sequence: { sequencer: LongFirst },
    testTimeout: 300_000,
    hookTimeout: 300_000,
    projects: [
      tier('unit', { include: [UNIT] }),
      // A worker loads the product once, and not again for each file, which would take a seventh of the time.
      tier('integration', {
        include: ['test/**/*.test.?(c|m)[jt]s?(x)'],
        exclude: [UNIT, SLOW],
        isolate: false,
        unstubEnvs: true,
      }),
      // Many of these keep a store under load, so they run after the other tiers.
      tier('slow', { include: [SLOW], sequence: { groupOrder: 1 } }),
    ],
  },
});
