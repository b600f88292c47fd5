import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { project } from '../../../test/support/project.js';
import { loadConfig } from './config.js';

describe('the config', () => {
  test('is found from below, and gives way to .env, which gives way to the environment', () => {
    const config = {
      address: 'file:1',
      namespace: 'file',
      taskQueue: 'file',
      payloadDir: 'blobs',
      workflows: 'w.ts',
    };
    const root = project(config, {
      '.env': 'TEMPORAL_NAMESPACE=dotenv\nTEMPORAL_TASK_QUEUE=dotenv',
      'a/b/c': '',
    });

    const loaded = loadConfig(join(root, 'a/b'), { TEMPORAL_TASK_QUEUE: 'shell', TEMPORAL_ADDRESS: '' });

    expect(loaded.paths.workflows).toBe(join(root, 'w.ts'));
    expect(loaded.env).toEqual({
      TEMPORAL_ADDRESS: 'file:1',
      TEMPORAL_NAMESPACE: 'dotenv',
      TEMPORAL_TASK_QUEUE: 'shell',
      PERDURE_PAYLOAD_DIR: join(root, 'blobs'),
    });
    expect(loadConfig(root, { TEMPORAL_PROFILE: 'prod' }).env.TEMPORAL_ADDRESS).toBeUndefined();
  });

  const text = 'export A="Zürich #1"\r\n\r\n# A note\r\nB = \'two\' # why\r\nC=a=b\r\n';
  test.for([
    ['UTF-8', Buffer.from(text)],
    ['UTF-8 with a mark', Buffer.from(`\uFEFF${text}`)],
    ['UTF-16LE', Buffer.from(`\uFEFF${text}`, 'utf16le')],
    ['UTF-16LE with no mark', Buffer.from(text, 'utf16le')],
    ['UTF-16BE', Buffer.from(`\uFEFF${text}`, 'utf16le').swap16()],
  ])('reads a .env in %s', ([, bytes]) => {
    expect(loadConfig(project({}, { '.env': bytes }), {}).env).toEqual({
      A: 'Zürich #1',
      B: 'two',
      C: 'a=b',
    });
  });

  test.for([
    [{}, { '.env': Buffer.from('A=1\nB=Zürich', 'latin1') }, /Line 2 of .*\.env is not UTF-8\. Save/],
    [{}, { '.env': Buffer.concat([Buffer.from('A=1\n'), Buffer.from('B=2', 'utf16le')]) }, /is not text/],
    ['{\n  "taskQueue": "a",\n}', {}, /perdure\.config\.json is not JSON, at line 3/],
    [{}, { '.env': 'A="two\nlines"\n\nset B=secret' }, /Line 4 of .*\.env sets nothing/],
    [{}, { '.env': '$env:B="secret"' }, /Line 1 of .*\.env sets nothing/],
    ['', {}, /is empty/],
    [{ devLimits: 'cloud' }, {}, /devLimits must be .*production/],
    [{ taskqueue: 'a' }, {}, /taskqueue is not one of .*taskQueue/],
  ])('says what is wrong with %j and its .env', ([config, files, problem]) => {
    expect(() => loadConfig(project(config, files), {})).toThrow(problem);
  });
});
