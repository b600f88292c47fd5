import { sleep } from '@temporalio/workflow';
import { SignalTimeoutError } from '../../protocol/errors/index.js';
import { toRecord } from '../../protocol/stored/records.js';
import { unpack } from '../../protocol/util/values.js';
import { afterOtherBranches } from '../execution/next-pass.js';
import { waitUntil } from '../execution/wait.js';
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
  const { steering } = run;
  const oldest = (): number => steering.signals.findIndex(([signalName]) => signalName === name);
  return factStep(run, { kind: 'signal', name, identity: name, input: { timeoutMs } }, async (step) => {
    const rehearsed = isRehearsal() && (await rehearse(run, step));
    if (rehearsed) return rehearsed.output;
    const deadline = timeoutMs === undefined ? undefined : Date.now() + timeoutMs;
    // A signal is taken only when all else has come to rest. Another wait may want the same one, or be about
    // to end the run, and the signal must then stay for the next execution.
    do {
      const hasCome = await waitUntil(() => oldest() >= 0, deadline && deadline - Date.now());
      if (!hasCome && oldest() < 0) throw new SignalTimeoutError(name, timeoutMs!);
      await afterOtherBranches();
      step.throwIfStopped();
    } while (steering.isHandingOver || oldest() < 0);

    const payload = unpack(steering.signals.splice(oldest(), 1)[0]![1]);
    steering.isHandingOver = true;
    void afterOtherBranches().then(() => (steering.isHandingOver = false));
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
    step.isOpened = true;
    const result = await wait(step);
    await run.outbox.record({ type: 'step-end', step: step.header, outcome: { output: result } });
    return result;
  });
  await run.steering.untilResumed();
  return output;
}
