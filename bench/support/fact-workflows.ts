// Plain Temporal workflows. Each records a fact in its own way.
import { condition, proxyLocalActivities, sleep, upsertMemo } from '@temporalio/workflow';

const PIECE_BYTES = 36_000;

const { echo } = proxyLocalActivities<{ echo(fact: string): Promise<string> }>({
  startToCloseTimeout: '10s',
});

/**
 * Records in the second task of a workflow that stays open. The first task has a visibility write anyway,
 * and the server skips those of a workflow that has closed.
 */
async function inMidRun(record: () => unknown): Promise<void> {
  await sleep(1);
  await record();
  await condition(() => false);
}

export const nothing = () => inMidRun(() => {});

export const split = (bytes: number) =>
  inMidRun(() => {
    for (let left = bytes; left > 0; left -= PIECE_BYTES) {
      upsertMemo({ fact: 'x'.repeat(Math.min(left, PIECE_BYTES)) });
    }
  });

export const marker = (bytes: number) =>
  inMidRun(async () => {
    await echo('x'.repeat(bytes));
    // This keeps the fact's place among the commands, which a marker does not.
    upsertMemo({ fact: 'in the marker' });
  });

export const whole = (bytes: number) => inMidRun(() => upsertMemo({ fact: 'x'.repeat(bytes) }));
