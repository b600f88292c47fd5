import type { Command } from 'commander';
import type { RunHandle } from '../../client/run-handle.js';
import type { PendingApproval } from '../../protocol/api/events.js';
import { RunStatusError } from '../../protocol/errors/index.js';
import { type Cli, jsonOption, UsageError } from '../program/cli.js';
import { describeCall } from '../runs/event-printer.js';
import { escapeLine } from '../terminal/escape.js';
import { JSON_FORMS, readArgument } from './read-argument.js';
import { budgetOf, withBudgetFlags } from './run-start.js';

/** How long a run that was just started gets to come to its first approval. */
const APPROVAL_WAIT_MS = 10_000;

export function addRunSteer(run: Command, cli: Cli): void {
  const command = (name: string, description: string): Command =>
    run.command(name).description(description).argument('<id>').addOption(jsonOption());
  const done = (id: string, message: string): void =>
    cli.report({ id, ok: true }, (out) => out.line(message));

  command('signal', 'Send a signal, for ctx.waitForSignal()')
    .argument('<name>')
    .argument('[payload]', JSON_FORMS)
    .action(async (id: string, name: string, given?: string) => {
      const payload = await readArgument(given, 'The payload', cli.io);
      await (await cli.handle(id)).signal(name, payload);
      done(id, `Sent the signal "${name}" to ${id}.`);
    });

  command('approve', 'Let a tool call run')
    .argument('[approval]', 'its id; not needed if only one is pending')
    .action((id: string, approvalId?: string) => respond(cli, id, approvalId, true));

  command('deny', 'Refuse a tool call')
    .argument('[approval]', 'its id; not needed if only one is pending')
    .option('--reason <text>', 'what the model is told')
    .action((id: string, approvalId: string | undefined, { reason }) =>
      respond(cli, id, approvalId, false, reason),
    );

  command('interrupt', 'Pause a run and all below it')
    .option('--reason <text>', 'recorded with the interrupt')
    .action(async (id: string, { reason }) => {
      await (await cli.handle(id)).interrupt(reason);
      done(id, `Interrupted ${id}.`);
    });

  command('resume', 'Go on after an interrupt').action(async (id: string) => {
    await (await cli.handle(id)).resume();
    done(id, `Resumed ${id}.`);
  });

  command('cancel', 'End a run and all below it').action(async (id: string) => {
    await (await cli.handle(id)).cancel();
    done(id, `Asked ${id} to cancel.`);
  });

  withBudgetFlags(command('retry', "Go on from a failed run's failed step")).action(
    async (id: string, flags) => {
      await (await cli.handle(id)).retry({ budget: budgetOf(flags) });
      done(id, `Retrying ${id} from its failed step.`);
    },
  );
}

async function respond(
  cli: Cli,
  id: string,
  given: string | undefined,
  wanted: boolean,
  reason?: string,
): Promise<void> {
  const run = await cli.handle(id);
  const pending =
    given === undefined
      ? await onlyApproval(run, wanted ? 'approve' : 'deny')
      : (await run.getState()).pendingApprovals.find(({ approvalId }) => approvalId === given);
  const approvalId = given ?? pending!.approvalId;
  const { approved } = await (wanted ? run.approve(approvalId) : run.deny(approvalId, { reason }));
  cli.hasFailed = approved !== wanted;
  cli.report({ id, approvalId, approved }, (out) => {
    if (pending && !cli.hasFailed) out.line(`${approved ? 'Approved' : 'Denied'} ${describeCall(pending)}`);
    else out.line(`${approvalId} was already ${approved ? 'approved' : 'denied'}. The first answer stands.`);
  });
}

async function onlyApproval(run: RunHandle, action: string): Promise<PendingApproval> {
  let state = await run.getState();
  if (state.status === 'running') {
    for await (const { type } of run.stream({ signal: AbortSignal.timeout(APPROVAL_WAIT_MS) })) {
      if (type === 'approval-request' && (await run.getState()).status !== 'running') break;
    }
    state = await run.getState();
  }
  const { status, pendingApprovals } = state;
  const [only, ...others] = pendingApprovals;
  const found = status === 'waiting' ? 'waiting for something else' : status;
  if (!only) throw new RunStatusError(run.id, found, `${action} a call of`, 'waiting for an approval');
  if (others.length === 0) return only;
  const choices = pendingApprovals.map((each) => escapeLine(`  ${each.approvalId}  ${describeCall(each)}`));
  throw new UsageError(['Several approvals are pending. Add the id of one:', ...choices].join('\n'));
}
