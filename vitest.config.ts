import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['{packages,examples,example-server,chaos,scripts}/**/*.test.{ts,tsx}'],
    globalSetup: 'packages/sdk/test/support/global-setup.ts',
    // Most tests wait for servers and timers, so more of them run at once than there are cores.
    maxWorkers: 3,
    testTimeout: 60_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000, interval: 20 } },
    // Tests that import the built packages load them as a user's Node would.
    server: { deps: { external: [/\/packages\/[^/]+\/dist\//] } },
  },
});
