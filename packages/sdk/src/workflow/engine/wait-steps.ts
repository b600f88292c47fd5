import { sleep } from '@temporalio/workflow';
import { SignalTimeoutError } from '../../protocol/errors.js';
import { toRecord } from '../../protocol/records.js';
import { unpack } from '../../protocol/values.js';
import type { Run } from './run.js';
import type { StepSpec } from './step.js';
import { waitUntil } from './tool-step.js';

export function sleepStep(run: Run, durationMs: number, name: string): Promise<void> {
  return waitStep(run, { kind: 'sleep', name, input: { durationMs } }, () =>
    sleep(durationMs, { summary: `sleep ${name}` }),
  );
}

export function signalStep(run: Run, name: string, timeoutMs?: number): Promise<unknown> {
  const { signals } = run.steering;
  const oldest = (): number => signals.findIndex(([signalName]) => signalName === name);
  return waitStep(run, { kind: 'signal', name, identity: name, input: { timeoutMs } }, async () => {
    let taken: (typeof signals)[number] | undefined;
    // Taken inside the condition, so that two waits for one name never wake for the same signal.
    const take = (): boolean =>
      (taken ??= oldest() < 0 ? undefined : signals.splice(oldest(), 1)[0]) !== undefined;
    await waitUntil(take, timeoutMs);
    if (!take()) throw new SignalTimeoutError(name, timeoutMs!);
    const payload = unpack(taken![1]);
    await run.outbox.fit([toRecord({ payload })], `The payload of signal "${name}"`);
    return payload;
  });
}

/** A step that no activity records, so its start and its end are facts. */
async function waitStep<Output>(run: Run, spec: StepSpec, wait: () => Promise<Output>): Promise<Output> {
  const output = await run.step(spec, async (step) => {
    await run.outbox.record({ type: 'step-start', step: step.header, input: spec.input });
    step.isOpened = true;
    const result = await wait();
    await run.outbox.record({ type: 'step-end', step: step.header, outcome: { output: result } });
    return result;
  });
  await run.steering.untilResumed();
  return output;
}
