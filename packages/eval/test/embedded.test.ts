import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { initEvaluation } from '@perdure/eval';
import { afterAll, describe, expect, test } from 'vitest';
import { tempDir } from '../../sdk/test/support/harness.js';
import { captureSuite } from './suite/capture.js';
import { datasetSuite } from './suite/datasets.js';
import { experimentSuite } from './suite/experiments.js';
import { BIN } from './support/command.js';
import { createWorld } from './support/world.js';

describe('on the embedded database', async () => {
  const root = tempDir(afterAll);
  const dbDir = join(root, '.perdure/eval');
  const world = await createWorld({ dbDir });
  for (const suite of [captureSuite, datasetSuite, experimentSuite]) suite(world);

  const host = () => JSON.parse(readFileSync(join(dbDir, 'host.json'), 'utf8'));
  const command = async (...args) =>
    JSON.parse((await promisify(execFile)(process.execPath, [BIN, ...args, '--json'], { cwd: root })).stdout);

  test('a worker and the command use it at the same time', async () => {
    world.reset();
    const { variant, flush, datasets } = world.capture();
    const app = await world.app();
    await app.run('support', { message: 'Hi' });
    await flush();
    const [built] = await Promise.all([
      command('dataset', 'build', 'shared', '--variant', variant, '--sample', '1'),
      app.run('support', { message: 'Again' }),
    ]);
    await flush();
    expect(await datasets.get('shared')).toMatchObject({ version: built.version, size: 1 });
    expect(await command('runs', '--variant', variant)).toHaveLength(2);
  });

  test('its process takes no statement without the token', async () => {
    await world.reader.datasets.list();
    const socket = connect(host().port, '127.0.0.1');
    await once(socket, 'connect');
    socket.write(`${JSON.stringify([{ text: 'select 1', values: [] }])}\n`.repeat(2));
    expect(await text(socket)).toBe('');
  });

  test('keeps its data when its process is killed, though several start the next at once', async () => {
    await world.reader.datasets.create('survivor', [{ input: 1 }]);
    const { pid } = host();
    process.kill(pid, 'SIGKILL');
    writeFileSync(join(root, 'one.jsonl'), '{"input":1}');
    const made = await Promise.all(
      [1, 2, 3].map(() => command('dataset', 'import', 'survivor', 'one.jsonl')),
    );
    expect(made.map(({ version }) => version).sort()).toEqual([2, 3, 4]);
    expect(await world.reader.datasets.get('survivor@1')).toMatchObject({ size: 1 });
    expect(host().pid).not.toBe(pid);
  });

  test('a copy of its folder is a database of its own', async () => {
    const copy = join(tempDir(), 'copy');
    cpSync(dbDir, copy, { recursive: true });
    const { datasets, close } = initEvaluation({ enabled: false, dbDir: copy });
    await datasets.create('copied', [{ input: 1 }]);
    await close();
    await expect(world.reader.datasets.get('copied')).rejects.toThrow('no dataset');
  });

  test('ends its process with its last user', async () => {
    await world.reader.close();
    expect(existsSync(join(dbDir, 'host.json'))).toBe(false);
  });

  test('names a folder that it cannot make', async () => {
    writeFileSync(join(root, 'file'), '');
    const { datasets } = initEvaluation({ enabled: false, dbDir: join(root, 'file/eval') });
    await expect(datasets.list()).rejects.toThrow(/Cannot open the eval database in .*file\/eval/);
  });
});
