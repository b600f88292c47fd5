import { setTimeout as sleep } from 'node:timers/promises';
import type { AgentResult, RunEvent, RunHandle } from '@perdure/sdk/client';
import { exchangesOf, isOpen, type Outcome } from '../evidence.js';
import { isWithin, type Task } from '../plan.js';
import { PATIENCE_MS } from '../stage/world.js';
import { until } from '../until.js';
import { type Driver, persist } from './driver.js';
import { attachViewers } from './viewers.js';

/** Longer than a freeze, since a frozen worker closes nothing. */
const CLOSE_WITHIN_MS = 45_000;

/** Sees a run or a turn through: watches it, answers its approvals, steers it, and notes how it ends. */
export async function attend(driver: Driver, task: Task, run: RunHandle<AgentResult>): Promise<void> {
  const { script } = task;
  attachViewers(driver, run.id, (event) => {
    if (event.type === 'approval-request')
      driver.spawn(`The answer to ${event.approvalId}`, () => answer(driver, run, event));
  });
  const ending = run
    .result()
    .then(
      ({ reply, costUsd }) => ({ reply, costUsd }),
      (error: Error) => ({ error: error.name }),
    )
    .finally(() => driver.ended.add(script));
  const steered = await steer(driver, task, run);
  const outcome = { script, runId: run.id, ...steered, ...(await ending) };
  driver.evidence.outcomes.push({ ...outcome, state: await run.getState() });
}

export function isHeld({ evidence }: Driver, { hold }: Task): boolean {
  return exchangesOf(evidence).some((each) => each.subject === hold && each.wasHeld && isOpen(each));
}

async function steer(
  driver: Driver,
  task: Task,
  run: RunHandle,
): Promise<Pick<Outcome, 'steeredAtMs' | 'leftOpen'>> {
  if (!task.steer) return { leftOpen: [] };
  const { evidence, ended, holds } = driver;
  const { script, hold } = task;
  const { action, afterMs } = task.steer;
  const exchanges = () => exchangesOf(evidence).filter(({ subject }) => isWithin(subject, script));
  const isDue = (): boolean => (afterMs === undefined ? isHeld(driver, task) : exchanges().length > 0);
  await until(() => isDue() || ended.has(script), 2 * PATIENCE_MS);
  await sleep(afterMs ?? 0);

  const hasEnded = await persist(() => run[action]()).then(
    () => false,
    (error: Error) => error.name === 'RunStatusError' || Promise.reject(error),
  );
  if (hasEnded) return { leftOpen: [] };
  const steeredAtMs = Date.now();
  if (action === 'cancel') await until(() => ended.has(script), PATIENCE_MS);
  await until(() => !exchanges().some(isOpen), CLOSE_WITHIN_MS);
  const leftOpen = exchanges()
    .filter(isOpen)
    .map(({ serial }) => serial);

  holds.delete(hold!);
  if (action === 'interrupt') {
    await persist((isRepeat) =>
      run.resume().catch((error: Error) => {
        if (error.name !== 'RunStatusError' || !(isRepeat || ended.has(script))) throw error;
      }),
    );
  }
  return { steeredAtMs, leftOpen };
}

async function answer(
  { evidence, calls }: Driver,
  run: RunHandle,
  { approvalId, input }: RunEvent & { type: 'approval-request' },
): Promise<void> {
  const { id, isDenied, delayMs } = calls.get((input as { call: string }).call)!;
  await sleep(delayMs);
  const atMs = Date.now();
  try {
    const { approved } = await persist(() => (isDenied ? run.deny(approvalId) : run.approve(approvalId)));
    evidence.answers.push({ call: id, atMs, stands: approved });
  } catch (error) {
    // A cancel or a later message has closed it. If not, the run never ends, and that is noticed.
    if ((error as Error).name !== 'ApprovalNotFoundError') throw error;
  }
}
