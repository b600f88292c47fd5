import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { BIN, callCli, startDev } from '../support/cli.js';
import { writeProject } from '../support/project.js';

const workflows = (greeting) => `import { workflow } from '@perdure/sdk/workflow';
  workflow('probe', async (ctx) => ({ greeting: '${greeting}', ...(await ctx.tool('probe', {})) }));
  workflow('listen', (ctx) => ctx.waitForSignal('go'));`;

const RUNTIME = `import { createRuntime } from '@perdure/sdk';
  import { z } from 'zod';
  const execute = (): object => ({ pid: process.pid, word: process.env.WORD });
  export const runtime = createRuntime({ tools: [{ name: 'probe', input: z.object({}), execute }] });`;

function isAlive(pid) {
  try {
    process.kill(pid, 0);
    // Where no init process collects them, orphans that have ended stay in the table.
    return !existsSync('/proc/self') || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

const answers = (url) =>
  fetch(url).then(
    ({ ok }) => ok,
    () => false,
  );

test(
  'dev reloads, outlives a bad edit, leaves nothing running, and keeps its runs',
  { timeout: 300_000 },
  async () => {
    const file = writeProject({
      'workflows.ts': workflows('hello'),
      'runtime.ts': RUNTIME,
      '.env': 'WORD=one',
      'perdure.config.json': JSON.stringify({
        workflows: 'workflows.ts',
        runtime: 'runtime.ts',
        devLimits: 'production',
      }),
    });
    const cwd = dirname(file);
    const stateFile = join(cwd, '.perdure/dev.json');
    const perdure = (...args) => callCli(args, { cwd });
    async function probe() {
      const { stdout } = await perdure('run', 'start', 'probe', '--watch', '--json');
      return JSON.parse(stdout.trim().split('\n').at(-1)).output;
    }

    const dev = await startDev(BIN, cwd);
    const [uiUrl, gatewayUrl] = dev.greeting.match(/http:\S+/g);
    const first = await probe();
    expect(first).toMatchObject({ greeting: 'hello', word: 'one' });
    expect(await answers(uiUrl)).toBe(true);
    expect((await perdure('doctor')).stdout).toContain('A memo holds 40 KiB');
    await expect(
      startDev(BIN, cwd, /already runs for this project/).then(({ exited }) => exited),
    ).resolves.toBe(1);

    const startOverHttp = (token) =>
      fetch(`${gatewayUrl}/v0/workflows/start`, {
        method: 'POST',
        headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json' },
        body: JSON.stringify({ workflowType: 'listen', workflowId: 'kept' }),
      });
    expect((await startOverHttp('wrong')).status).toBe(401);
    expect((await startOverHttp(readFileSync(join(cwd, '.perdure/token'), 'utf8'))).ok).toBe(true);

    writeFileSync(file, 'workflow((');
    expect(await dev.until(/The code from before goes on serving/)).toContain('workflows.ts');
    expect(await probe()).toEqual(first);

    writeFileSync(join(cwd, '.env'), 'WORD=two');
    writeFileSync(file, workflows('welcome'));
    await dev.until(/Reloaded/);
    await expect.poll(() => isAlive(first.pid)).toBe(false);
    const second = await probe();
    expect(second).toMatchObject({ greeting: 'welcome', word: 'two' });

    dev.child.kill('SIGINT');
    expect(await dev.exited).toBe(0);
    expect([isAlive(second.pid), await answers(uiUrl), existsSync(stateFile)]).toEqual([false, false, false]);

    const again = await startDev(BIN, cwd);
    await perdure('run', 'signal', 'kept', 'go', '"still here"');
    expect((await perdure('run', 'watch', 'kept')).stdout).toMatch(/\nstill here\n$/);

    const { pid } = await probe();
    again.child.kill('SIGKILL');
    await expect.poll(() => isAlive(pid)).toBe(false);
    await expect.poll(() => answers(again.greeting.match(/http:\S+/)[0])).toBe(false);
  },
);
