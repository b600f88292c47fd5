import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { initEvaluation } from '@perdure/eval';
import { agent } from '@perdure/sdk/workflow';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { address, collect, fileProvider, gate, tempDir, testApp } from '../../sdk/test/support/harness.js';
import { startCommand } from './support/command.js';

const provider = await fileProvider();
const folder = tempDir(afterAll);
const cwd = fileURLToPath(new URL('fixtures/project', import.meta.url));
const dbDir = join(folder, 'eval');
const evaluation = initEvaluation({ enabled: false, dbDir });
afterAll(() => evaluation.close());

const start = (args, env) =>
  startCommand(args, { cwd, env: { PERDURE_EVAL_DB_DIR: dbDir, STAND_IN_URL: provider.baseURL, ...env } });
const command = (...args) => start(args, { TEMPORAL_ADDRESS: address }).ended;
const echoes = ({ messages, last }) => (messages.length > 1 ? last.toUpperCase() : last);
const WORDS = 'ant bee cat dog eel fox gnu hen'.split(' ');

beforeAll(() =>
  evaluation.datasets.create(
    'words',
    WORDS.map((word) => ({ input: word, expected: word })),
  ),
);

test('a missed threshold fails the command, and the report can be had again', async () => {
  provider.script('main', echoes);
  const html = join(folder, 'report.html');
  const { code, stdout, stderr } = await command(
    'run',
    'experiment.ts',
    '--id',
    'gate',
    '--max-regression',
    'exact=0.1',
    '--html',
    html,
  );
  expect(stderr).toMatch(/--id gate[^]*16\/16 runs, \$0\.0032/);
  expect([code, stdout]).toEqual([1, expect.stringMatching(/loud[^]*worse/)]);
  expect(readFileSync(html, 'utf8')).toContain('GNU');

  const again = await command('report', 'gate', '--json');
  expect([again.code, JSON.parse(again.stdout).cases.length]).toEqual([1, 8]);
  expect(await command('report', '--max', 'exact=1')).toMatchObject({ code: 1 });
  expect(await command('report', '--max-regression', 'exact=1')).toMatchObject({ code: 0 });
  expect((await command('list')).stdout).toMatch(/gate +words@1 +completed +16\/16/);
});

test.each([
  ['SIGKILL', "on the project's server", { TEMPORAL_ADDRESS: address }],
  ['SIGKILL', 'on a server of its own', {}],
  ['SIGINT', 'on a server of its own', {}],
])(
  'an experiment goes on after %s %s, and repeats no finished call',
  { timeout: 120_000 },
  async (signal, _, env) => {
    const id = `${signal}-${Object.keys(env).length}`;
    const [stalled, released] = [gate(), gate()];
    let dogs = 0;
    const requests = provider.script('main', async (request) => {
      // Both variants of one case, which takes up both lanes.
      if (request.last === 'dog' && ++dogs === 2) stalled.open();
      if (request.last === 'dog') await released.opened;
      return echoes(request);
    });
    const first = start(['run', 'experiment.ts', '--id', id], env);
    await stalled.opened;
    first.signal(signal);
    const stopped = await first.ended;
    expect(stopped.code).toBe(signal === 'SIGKILL' ? signal : 1);
    if (signal === 'SIGINT') expect(stopped.stderr).toContain('was interrupted');
    released.open();

    const { code, stdout } = await start(['run', 'experiment.ts', '--id', id, '--json'], env).ended;
    const { summary } = JSON.parse(stdout);
    expect([code, summary.experiment.finished, requests().length]).toEqual([0, 16, 18]);
    expect(summary.variants.map(({ metrics }) => [metrics.exact.mean, metrics.latency.n])).toEqual([
      [1, 7],
      [0, 7],
    ]);
    if (!env.TEMPORAL_ADDRESS) expect(readdirSync(join(dbDir, 'experiments'))).toEqual([]);
  },
);

test('imports a sheet, exports it with no formula, and names the line of a bad one', async () => {
  const path = join(folder, 'sheet.csv');
  writeFileSync(path, 'Frage;Antwort\r\n"=1+1";2\r\n');
  expect(
    await command(
      'dataset',
      'import',
      'sheet',
      path,
      '--input-column',
      'Frage',
      '--expected-column',
      'Antwort',
    ),
  ).toMatchObject({ code: 0, stdout: '✓ sheet@1 has 1 case.\n' });
  expect((await command('dataset', 'export', 'sheet', '--format', 'csv')).stdout).toContain("'=1+1");
  writeFileSync(path, Buffer.from('input\nfine\ncaf\xe9\n', 'latin1'));
  expect(await command('dataset', 'import', 'sheet', path)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/line 3.*--encoding/),
  });
});

test("backfills the project's task queue through the hook of a file", async () => {
  provider.script('main', echoes);
  const app = await testApp({
    models: { main: provider.model('main') },
    agents: [agent('echo', { model: 'main' })],
  });
  await app.run('echo', { message: 'secret' });
  await expect.poll(() => collect(app.client().list({ status: 'completed' }))).toHaveLength(1);
  const env = { TEMPORAL_ADDRESS: address, TEMPORAL_TASK_QUEUE: app.taskQueue };
  expect(
    (await start(['backfill', '--since', '1h', '--redact', 'experiment.ts'], env).ended).stdout,
  ).toContain('Captured 1 run');
  expect(await collect(evaluation.runs())).toMatchObject([{ input: 'hidden', variant: 'default' }]);
  expect((await command('prune', '--until', '0s')).stdout).toBe('Deleted 1 run.\n');
});

test.each([
  [['runs', '--since', '01/02/2026'], 2, 'a day in UTC'],
  [['runs', '--since', '2026-02-31'], 2, 'a day in UTC'],
  [['report', '--min', 'exact'], 2, 'such as exact=0.9'],
  [['run', 'runtime.ts'], 1, 'must export an experiment'],
  [['run', 'experiment.ts', '--id', '../up'], 1, "the experiment's id"],
])('%j is refused with the remedy', async (args, code, message) => {
  expect(await command(...args)).toMatchObject({ code, stderr: expect.stringContaining(message) });
});
