import type { RunHandle } from '../../client/run-handle.js';
import type { RunEvent } from '../../protocol/api/events.js';
import { fieldsOf } from '../../protocol/util/values.js';
import type { Cli } from '../program/cli.js';
import { formatSpend } from '../terminal/format.js';
import { styled } from '../terminal/output.js';
import { EventPrinter } from './event-printer.js';

/** Prints a run's events until it ends, and then its result. The command fails unless the run completes. */
export async function watchRun(cli: Cli, run: RunHandle, after?: string): Promise<void> {
  const { out, wantsJson } = cli;
  const printer = new EventPrinter(out, run.id);
  let last: RunEvent | undefined;
  for await (last of run.stream({ after })) {
    if (wantsJson) out.json(last, 0);
    else printer.print(last);
  }
  const state = await run.getState();
  cli.hasFailed = state.status !== 'completed';
  if (wantsJson) return;
  const spend = formatSpend(state);
  if (spend) out.line(styled('dim', `in all: ${spend}`));
  if (last?.type !== 'run-finish' || last.output === undefined) return;
  // An agent's reply is its result, unless it has a structured one.
  const { reply, output, finishReason } = fieldsOf(last.output);
  const result = typeof reply === 'string' && finishReason ? (output ?? reply) : last.output;
  out.line();
  if (typeof result === 'string') out.text(result, '\n');
  else out.json(result);
}
