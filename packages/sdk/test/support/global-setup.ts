import { startDevServer } from '@perdure/sdk/testing';

/** One Temporal server for all test files. Each keeps to task queues of its own. */
export default async function setup({ provide }) {
  for (const name of Object.keys(process.env)) {
    if (/^(TEMPORAL_|OPENAI_|PERDURE_(REDIS_URL|PAYLOAD_DIR|ENCRYPTION_KEY))/.test(name))
      delete process.env[name];
  }
  const server = await startDevServer({
    dynamicConfig: {
      'frontend.rps': 100_000,
      'frontend.namespaceRPS': 100_000,
      'frontend.namespaceRPS.visibility': 1_000,
      'history.timerProcessorMaxTimeShift': '50ms',
    },
  });
  provide('address', server.address);
  return () => server.close();
}
