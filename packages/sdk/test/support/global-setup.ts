import { startDevServer } from '@perdure/sdk/testing';
import { SERVER_CONFIG } from './server-config.js';

/** One Temporal server for all test files. Each keeps to task queues of its own. */
export default async function setup({ provide }) {
  for (const name of Object.keys(process.env)) {
    if (/^(TEMPORAL_|OPENAI_|PERDURE_(REDIS_URL|PAYLOAD_|ENCRYPTION_KEY|EVAL_))/.test(name))
      delete process.env[name];
  }
  const server = await startDevServer({ dynamicConfig: SERVER_CONFIG });
  provide('address', server.address);
  return () => server.close();
}
