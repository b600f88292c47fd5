import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { publishes } from '../fixtures/steering.js';
import {
  address,
  collect,
  fileApp,
  fileProvider,
  fixture,
  historyOf,
  untilStatus,
} from '../support/harness.js';
import { pythonWith } from '../support/python.js';
import { steeringOptions } from '../support/steering-app.js';

const app = await fileApp(steeringOptions(await fileProvider()).options);

function startEcho(python, run) {
  const script = fileURLToPath(fixture('topics_echo.py'));
  const child = spawn(python, [script, address, run.workflowId], { stdio: ['ignore', 'pipe', 'inherit'] });
  onTestFinished(() => void child.kill('SIGKILL'));
  const seen = [];
  createInterface(child.stdout).on('line', (line) => seen.push(JSON.parse(line)));
  return { seen, exitCode: once(child, 'close').then(([code]) => code) };
}

test(
  "Temporal's Python client subscribes and publishes, through continue-as-new and to the last item",
  { timeout: 300_000 },
  async ({ skip, signal }) => {
    const python = await pythonWith(['temporalio==1.38.0'], { skip, signal });
    const object = { text: 'Grüße 🫖', list: [1.5, null, true] };
    const bytes = new Uint8Array([0, 255]);
    const large = 'x'.repeat(500_000);
    const run = await app.client().start(publishes);
    await untilStatus(run, 'waiting');
    const { seen, exitCode } = startEcho(python, run);

    await run.signal('do', { items: [['ping', object]] });
    await expect.poll(() => seen.length).toBe(2);
    await run.signal('do', { items: [['note', large]], again: true });
    await run.signal('do', { items: [['ping', bytes]] });
    await expect.poll(() => seen.length).toBe(5);
    await run.signal('do', { items: [['note', 'last']], end: true });

    expect(await exitCode).toBe(0);
    expect(seen).toEqual([
      [0, 'ping', object],
      [1, 'pong', object],
      [2, 'note', large],
      [3, 'ping', { bytes: [0, 255] }],
      [4, 'pong', { bytes: [0, 255] }],
      [5, 'note', 'last'],
    ]);
    expect(await collect(run.topic('pong').subscribe())).toEqual([
      { offset: 1, topic: 'pong', data: object },
      { offset: 4, topic: 'pong', data: bytes },
    ]);
    expect(await run.result()).toBe('ended');
    const [started] = await historyOf(run.id);
    expect(started.workflowExecutionStartedEventAttributes.continuedExecutionRunId).toBeTruthy();
  },
);
