import { ApprovalDeniedError } from '../../protocol/errors/index.js';
import { toRecord } from '../../protocol/stored/records.js';
import type { Fact } from '../../protocol/stored/run-records.js';
import { waitUntil } from '../execution/wait.js';
import type { Run } from '../run/run.js';
import type { Step } from '../run/step.js';
import { isRehearsal, rehearse } from './rehearsal.js';

/**
 * Parks the step until its approval has a response. Throws `ApprovalDeniedError` unless that approves.
 *
 * The approval opens in the same instant as its request is recorded, and a denial of the run's own counts in the
 * same instant as it is recorded. So the history reader, which sees only the order of facts and signals, always
 * finds the same first response as this code does.
 */
export async function awaitApproval(run: Run, step: Step, input: unknown, timeoutMs?: number): Promise<void> {
  step.notes.approved = step.earlier?.approved;
  if (step.notes.approved) return;
  if (isRehearsal()) return void (await rehearse(run, step, input, true));
  const { outbox, approvals } = run;
  const { number, name } = step.header;
  const subject = `The input of tool "${name}"`;
  const request: Fact = { type: 'approval-request', step: step.header, input };
  await outbox.fit([toRecord(request, subject)], subject);
  try {
    await outbox.record(request, subject, () => approvals.open(number));
    step.isRecorded = true;
    await waitUntil(() => (approvals.get(number) ?? approvals.unattended) !== undefined, timeoutMs);
    if (!approvals.get(number)) {
      const denial = approvals.giveUpOn(number);
      await outbox.record({ type: 'approval-closed', ...denial }, 'A denial', () =>
        approvals.respond(number, denial),
      );
    }
    const { approved, reason } = approvals.get(number)!;
    if (!approved) throw new ApprovalDeniedError(name, reason);
    step.notes.approved = true;
  } finally {
    approvals.close(number);
  }
}
