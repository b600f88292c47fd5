import { defineConfig } from 'vitest/config';
import { BaseSequencer, type TestSpecification } from 'vitest/node';

const SLOW = /\/(install|embedded|postgres|command|demo|chaos|examples|start-options)\.test/;

/** Vitest starts the largest files first. These are small and slow, and would end last and alone. */
class SlowFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rank = ({ moduleId }: TestSpecification): number => (SLOW.test(moduleId) ? 0 : 1);
    return (await super.sort(files)).toSorted((a, b) => rank(a) - rank(b));
  }
}

export default defineConfig({
  test: {
    include: ['{packages,examples,example-server,chaos,scripts}/**/*.test.{ts,tsx}'],
    globalSetup: 'packages/sdk/test/support/global-setup.ts',
    // Each file brings workers and servers of its own. More at once starve them on two cores.
    maxWorkers: 2,
    sequence: { sequencer: SlowFirst },
    testTimeout: 120_000,
    hookTimeout: 480_000,
    expect: { poll: { timeout: 30_000, interval: 20 } },
    // Tests that import the built packages load them as a user's Node would.
    server: { deps: { external: [/\/packages\/[^/]+\/dist\//] } },
  },
});
