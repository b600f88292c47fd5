import { createClient } from '@perdure/sdk';
import { expect, test } from 'vitest';
import { uniqueId } from '../support/harness.js';
import { address, app, client, echo, texts } from './app.js';

test(
  '500 turns from concurrent senders, through rollovers, lose and repeat nothing',
  { timeout: 480_000 },
  async () => {
    const id = uniqueId();
    const senders = Array.from({ length: 5 }, async (_, sender) => {
      await using own = await createClient({ address, taskQueue: app.taskQueue, logger: { warn() {} } });
      const session = own.session(echo, id);
      for (let n = 0; n < 100; n++) {
        const messageId = `${sender}.${n}`;
        const turn = await session.send(messageId, { messageId });
        if (n % 10 < 9) continue;
        expect((await turn.result()).reply).toMatch(`:${messageId}`);
        expect((await session.send('a repeat', { messageId: `${sender}.0` })).id).not.toBe(turn.id);
      }
    });
    await Promise.all(senders);
    const said = texts(await client.session(echo, id).messages());
    const sent = said.filter((_, index) => index % 2 === 0);
    expect(said).toEqual(sent.flatMap((text, index) => [text, `${index}:${text}`]));
    for (const sender of [0, 1, 2, 3, 4]) {
      expect(sent.filter((text) => text.startsWith(`${sender}.`))).toEqual(
        Array.from({ length: 100 }, (_, n) => `${sender}.${n}`),
      );
    }
    expect(sent).toHaveLength(500);
  },
);
