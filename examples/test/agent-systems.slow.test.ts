import { describe, expect, inject, test } from 'vitest';
import { standIn, startScript } from './support.js';

const start = (name, env) =>
  startScript('example:systems', { TEMPORAL_ADDRESS: inject('address'), ...env }, [name]);

/** What an example that ended well printed, after the lines that name the server and the model. */
async function linesOf(example, logged = '') {
  const { code, stdout, stderr } = await example.ended;
  expect({ code, stderr }).toEqual({ code: 0, stderr: logged });
  return stdout.split('\n\n').slice(1).join('\n').trim().split('\n');
}

describe('npm run example:systems', () => {
  test('review: each reviewer keeps its own memory from one run to the next', async () => {
    expect(await linesOf(start('review'))).toEqual([
      expect.stringMatching(/^Refused: /),
      '  security: The id is pasted into the SQL.',
      '  style: Nothing to add.',
      expect.stringMatching(/^Approved: /),
      '  security: My earlier objection is met.',
      '  style: Nothing to add.',
      'The security reviewer remembers: The id is pasted into the SQL.',
      'The style reviewer remembers: no objection',
    ]);
  });

  test("approval: the editor's feedback shapes the next draft", async () => {
    expect(await linesOf(start('approval'))).toEqual([
      'Draft 1: Our new teapot arrives on Monday.',
      'Editor: Say that it costs $49.',
      'Draft 2: Our new teapot arrives on Monday, for $49.',
      'Editor: Approved.',
      'Outcome, approved: Our new teapot arrives on Monday, for $49.',
    ]);
  });

  test('approval: the loop gives up on a model that ignores the feedback', async () => {
    const { env, requests } = await standIn(() => 'Tea!');

    expect((await linesOf(start('approval', env))).at(-1)).toBe('Outcome, refused: Tea!');
    expect(requests()).toHaveLength(3);
  });

  test('fan-out: only the child that fails is restarted', async () => {
    const lines = await linesOf(start('fan-out'), expect.stringContaining('The report is being rebuilt.'));

    expect(lines.filter((line) => line.includes('restart'))).toEqual([
      'south: restart 1, after: The report is being rebuilt.',
      'south: restart 2, after: The report is being rebuilt.',
    ]);
    expect(lines.at(-1)).toBe(
      'Digest: The north sold 410 teapots. The south sold 275 teapots. The west sold 515 teapots.',
    );
  });

  test('lists the examples when it does not know the name', async () => {
    expect(await start('reviews').ended).toEqual({
      code: 1,
      stdout: '',
      stderr: expect.stringContaining('review|approval|fan-out'),
    });
  });
});
