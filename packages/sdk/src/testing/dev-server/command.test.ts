import { afterEach, describe, expect, it, vi } from 'vitest';
import { serverCommand } from './command.js';
import type { DevServerOptions } from './options.js';

async function dynamicConfig(options: DevServerOptions) {
  const { args } = await serverCommand('temporal', { grpc: 7233 }, options);
  return args.filter((_, index) => args[index - 1] === '--dynamic-config-value');
}

afterEach(() => void vi.unstubAllEnvs());

describe('the server command', () => {
  it('is tuned by default', async () => {
    expect(await dynamicConfig({})).toEqual([
      'frontend.enableServerVersionCheck=false',
      'history.transferProcessorMaxPollRPS=2000',
      'system.enableActivityEagerExecution=true',
    ]);
  });

  it('keeps the version check off when it is not tuned', async () => {
    expect(await dynamicConfig({ tuned: false })).toEqual(['frontend.enableServerVersionCheck=false']);
  });

  it('lets dynamicConfig replace the tuning, and writes its values as JSON', async () => {
    const config = await dynamicConfig({
      dynamicConfig: { 'history.transferProcessorMaxPollRPS': 5, 'history.longPollExpirationInterval': '2s' },
    });

    expect(config).toContain('history.longPollExpirationInterval="2s"');
    expect(config.filter((value) => value.includes('PollRPS'))).toEqual([
      'history.transferProcessorMaxPollRPS=5',
    ]);
  });

  it('applies production limits on request, tuned or not, and lets dynamicConfig replace one', async () => {
    const config = await dynamicConfig({
      limits: 'production',
      tuned: false,
      dynamicConfig: { 'limit.maxIDLength': 1000 },
    });

    expect(config).toContain('limit.memoSize.error=40960');
    expect(config.filter((value) => value.includes('maxIDLength'))).toEqual(['limit.maxIDLength=1000']);
    expect(await dynamicConfig({ limits: 'dev' })).toEqual(await dynamicConfig({}));
  });

  it("passes on none of the host's Temporal settings", async () => {
    vi.stubEnv('TEMPORAL_API_KEY', 'secret');
    const { env } = await serverCommand('temporal', { grpc: 7233 }, {});

    expect(Object.keys(env).filter((name) => name.startsWith('TEMPORAL_'))).toEqual([
      'TEMPORAL_VERSION_CHECK_DISABLED',
    ]);
  });
});
