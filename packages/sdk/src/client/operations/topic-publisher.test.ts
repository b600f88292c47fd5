import { expect, test } from 'vitest';
import { LimitExceededError } from '../../protocol/errors/index.js';
import { TopicPublisher } from './topic-publisher.js';

// A server takes many minutes over 9,000 signals, so only its counts stand in here.
test('publishing is refused at 9,000 signals, and goes on once the run has continued as new', async () => {
  let signalCount = 9_000;
  const sent = [];
  const backend = {
    unflushed: new Set(),
    history: {
      latest: async () => ({ eventCount: signalCount + 2, sizeBytes: 0 }),
      ownState: async () => ({ signalCount }),
    },
    temporal: { workflow: { getHandle: () => ({ signal: async (_, batch) => sent.push(batch) }) } },
  };
  const publisher = new TopicPublisher(backend, 'run');
  publisher.publish('log', 1);
  await expect(publisher.flush()).rejects.toThrow(LimitExceededError);
  expect(sent).toEqual([]);

  signalCount = 0;
  expect(() => publisher.publish('log', 2)).toThrow('no room for more topic items');
  await expect.poll(() => sent).toHaveLength(1);
  publisher.publish('log', 3);
  await publisher.flush();
  expect(sent).toHaveLength(2);
});
