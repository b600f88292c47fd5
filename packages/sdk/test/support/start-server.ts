import { startDevServer } from '@perdure/sdk/testing';
import { SERVER_CONFIG, TEST_NEEDS } from './server-config.js';

/** The server that a project of vitest.config.ts runs on: the real one for `postgres`, or else the dev server. */
export async function startServer(project, dynamicConfig = {}) {
  if (project !== 'postgres')
    return startDevServer({ dynamicConfig: { ...SERVER_CONFIG, ...dynamicConfig } });
  const { startRealServer } = await import('./real-server/start-real-server.js');
  return startRealServer({ dynamicConfig: { ...TEST_NEEDS, ...dynamicConfig } });
}
