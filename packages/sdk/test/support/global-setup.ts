import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startServer } from './start-server.js';

/** One Temporal server and one folder of bundles for all test files. Each file keeps to task queues of its own. */
export default async function setup({ name: project, provide }) {
  for (const name of Object.keys(process.env)) {
    if (/^(TEMPORAL_|OPENAI_|PERDURE_(REDIS_URL|PAYLOAD_|ENCRYPTION_KEY|EVAL_))/.test(name))
      delete process.env[name];
  }
  const server = await startServer(project);
  provide('project', project);
  provide('address', server.address);
  const bundleDir = mkdtempSync(join(tmpdir(), 'perdure-bundles-'));
  provide('bundleDir', bundleDir);
  return async () => {
    await server.close();
    rmSync(bundleDir, { recursive: true, force: true });
  };
}
