import { describe, expect, inject, test } from 'vitest';
import { standIn, startScript } from './support.js';

const start = (name, env) =>
  startScript('example:streams', { TEMPORAL_ADDRESS: inject('address'), ...env }, [name]);

/** What an example that ended well printed, after the line that names the server. */
async function linesOf(example) {
  const { code, stdout, stderr } = await example.ended;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout.trim().split('\n').slice(1);
}

describe('npm run example:streams', () => {
  test('topics: two subscribers each get their own part of one log', async () => {
    expect((await linesOf(start('topics'))).toSorted()).toEqual([
      '0 status: received',
      '1 progress: packed the teapot',
      '2 progress: packed the skillet',
      '3 progress: packed the kettle',
      '4 status: shipped',
    ]);
  });

  test('reconnect: a new client goes on with no gap and no repeat', async () => {
    expect(await linesOf(start('reconnect'))).toEqual([
      '0 London',
      '1 Lille',
      'Disconnected. The run goes on.',
      'Reconnected with a new client, from offset 2.',
      '2 Brussels',
      '3 Antwerp',
      '4 Rotterdam',
      '5 Amsterdam',
    ]);
  });

  test('publisher: another process finds the dev server, and publishes to the run', async () => {
    expect(await linesOf(start('publisher', { TEMPORAL_ADDRESS: undefined }))).toEqual([
      '0 Kick-off.',
      '1 A goal!',
      '2 Full time.',
      '3 The blog is closed.',
    ]);
  });

  test('bounded: a late subscriber gets only the newest items, at their own offsets', async () => {
    expect(await linesOf(start('bounded'))).toEqual([
      expect.stringContaining('asks for offset 0'),
      '997 tick 997',
      '998 tick 998',
      '999 tick 999',
    ]);
  });

  test('tokens: the scripted answer breaks off, and ends up on screen once', async () => {
    const answer = 'The Moon pulls harder on the near side of the Earth than on the far side.';
    const lines = await linesOf(start('tokens'));

    expect(lines).toContainEqual(expect.stringMatching(/^Events: http:\/\/127\.0\.0\.1:\d+$/));
    expect(lines).toContainEqual(expect.stringMatching(/^\[attempt 1: .*The connection dropped/));
    expect(lines.slice(-2)).toEqual([`On screen: ${answer}`, `Recorded:  ${answer}`]);
  });

  test("tokens: the viewer sees a provider's first attempt as it is written, and keeps only the second", async () => {
    const { env, requests } = await standIn(async ({ number }, reply) => {
      if (number > 1) return 'The Moon.';
      reply.text('Whales');
      await example.printed(/Whales/);
      for (const word of 'breathe in and out and in and out'.split(' ')) reply.text(` ${word}`);
      reply.finish();
    });
    const example = start('tokens', env);

    expect((await linesOf(example)).slice(-5)).toEqual([
      '[screen cleared]',
      'The Moon.',
      '',
      'On screen: The Moon.',
      'Recorded:  The Moon.',
    ]);
    expect(requests()).toHaveLength(2);
  });

  test('lists the examples when it does not know the name', async () => {
    expect(await start('topic').ended).toEqual({
      code: 1,
      stdout: '',
      stderr: expect.stringContaining('topics|reconnect|publisher|bounded|tokens'),
    });
  });
});
