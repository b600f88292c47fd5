import { sleep } from '@temporalio/workflow';
import { SignalTimeoutError } from '../../protocol/errors/index.js';
import { toRecord } from '../../protocol/stored/records.js';
import { afterOtherBranches, waitUntil } from '../execution/wait.js';
import type { Run } from '../run/run.js';
import type { Step, StepSpec } from '../run/step.js';
import { isRehearsal, rehearse } from './rehearsal.js';

export function sleepStep(run: Run, durationMs: number, name: string): Promise<void> {
  return factStep(run, { kind: 'sleep', name, input: { durationMs } }, async (step) => {
    if (!isRehearsal()) await sleep(durationMs, { summary: `sleep ${name}` });
    // While other steps are open it may be their timeout, which must not come early.
    else if (!(await rehearse(run, step))) await waitUntil(() => run.isOnlySleeping, durationMs);
  });
}

export function signalStep(run: Run, name: string, timeoutMs?: number): Promise<unknown> {
  const { signals } = run.execution;
  return factStep(run, { kind: 'signal', name, identity: name, input: { timeoutMs } }, async (step) => {
    const rehearsed = isRehearsal() && (await rehearse(run, step));
    if (rehearsed) return rehearsed.output;
    const deadline = timeoutMs === undefined ? undefined : Date.now() + timeoutMs;
    // A signal is taken only when all else has come to rest. Another wait may want the same one, or be about
    // to end the run, and the signal must then stay for the next execution.
    do {
      const hasCome = await waitUntil(() => signals.has(name), deadline && deadline - Date.now());
      if (!hasCome && !signals.has(name)) throw new SignalTimeoutError(name, timeoutMs!);
      await afterOtherBranches();
      step.throwIfStopped();
    } while (!signals.canTake(name));
    const payload = signals.take(name);
    await run.outbox.fit([toRecord({ payload })], `The payload of signal "${name}"`);
    return payload;
  });
}

/** A step that no activity records, so its start and its end are facts. */
export async function factStep<Output>(
  run: Run,
  spec: StepSpec,
  wait: (step: Step) => Promise<Output>,
): Promise<Output> {
  const output = await run.step(spec, async (step) => {
    await run.outbox.record({ type: 'step-start', step: step.header, input: spec.input });
    step.isRecorded = true;
    const result = await wait(step);
    await run.outbox.record({ type: 'step-end', step: step.header, outcome: { output: result } });
    return result;
  });
  await run.lifecycle.untilResumed();
  return output;
}
