import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { freePort } from './ports.js';
import { requireProgram } from './programs.js';

/** A Redis server for one test. It keeps nothing across `stop()` and `start()`. */
export async function startRedis(context) {
  const program = requireProgram('redis-server', context);
  const port = await freePort();
  let child;
  const redis = {
    url: `redis://127.0.0.1:${port}`,
    async start() {
      child = spawn(program, ['--port', String(port), '--bind', '127.0.0.1', '--save', '']);
      await new Promise((resolve, reject) => {
        child.stdout.on('data', (text) => /Ready to accept/.test(text) && resolve());
        child.once('exit', () => reject(new Error('redis-server did not start.')));
      });
    },
    async stop() {
      if (child.kill('SIGKILL')) await once(child, 'exit');
    },
  };
  await redis.start();
  context.onTestFinished(() => redis.stop());
  return redis;
}
