import { fork } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { withSharedBundle } from './bundles.js';
import { address } from './harness.js';

/**
 * Starts a worker process whose tools are the given stubs.
 *
 * @param options Those of `createWorker`, with `baseURL` and `models`: each model's config by name.
 */
export async function spawnWorker(stubs, options, cleanUp = onTestFinished) {
  const argument = JSON.stringify({
    address,
    policies: stubs.policies,
    ...(await withSharedBundle(options)),
  });
  const child = fork(new URL('worker-process.mjs', import.meta.url), [argument], {
    execArgv: [],
    stdio: ['ignore', 'inherit', 'pipe', 'ipc'],
  });
  let stderr = '';
  child.stderr.on('data', (text) => (stderr += text)).pipe(process.stderr, { end: false });
  const exited = once(child, 'exit');
  const controllers = new Map();
  const stop = (signal) => {
    child.kill(signal);
    return exited;
  };
  cleanUp(() => stop('SIGKILL').then(() => {}));

  child.on('message', async ({ id, name, input, call, aborted }) => {
    if (aborted) controllers.get(id).abort();
    if (!name) return;
    controllers.set(id, new AbortController());
    const tool = stubs.tools.find((each) => each.name === name);
    const answer = await (async () =>
      tool.execute(input, { ...call, signal: controllers.get(id).signal }))().then(
      (output) => ({ output }),
      (error) => ({ error: String(error.message) }),
    );
    child.send({ id, ...answer }, () => {});
  });
  await Promise.race([
    once(child, 'message'),
    exited.then(() => Promise.reject(new Error('The worker exited.'))),
  ]);
  return {
    kill: () => stop('SIGKILL'),
    stop: () => stop('SIGTERM'),
    signal: (name) => child.kill(name),
    exited,
    stderr: () => stderr,
  };
}
