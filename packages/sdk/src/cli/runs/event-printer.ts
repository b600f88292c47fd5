import type { PendingApproval, RunEvent } from '../../protocol/api/events.js';
import { formatError, formatSpend, formatStatus, formatValue, runCommand } from '../terminal/format.js';
import { type Output, type Part, styled } from '../terminal/output.js';

export const describeCall = ({ toolName, input }: Pick<PendingApproval, 'toolName' | 'input'>): string =>
  `${toolName} ${formatValue(input, Infinity)}`;

/** Prints a run's events as they come: a model's text as it is written, and a line for all else. */
export class EventPrinter {
  /** The step whose text the present line holds. */
  #writing?: string;
  #needsGutter = true;
  readonly #depths = new Map<string, number>();

  /** @param isChat Leaves out what a conversation's reader does not need, approvals included. */
  constructor(
    private readonly out: Output,
    private readonly runId: string,
    private readonly isChat = false,
  ) {}

  print(event: RunEvent): void {
    if (event.type === 'run-start' && event.parentRunId && event.runId !== this.runId)
      this.#depths.set(event.runId, (this.#depths.get(event.parentRunId) ?? 0) + 1);
    const indent = '  '.repeat(this.#depths.get(event.runId) ?? 0);
    if (event.type === 'text-delta') return this.#write(event.stepId, event.delta, indent);
    for (const parts of this.#linesOf(event)) {
      this.endLine();
      this.out.line(indent, ...parts);
    }
  }

  endLine(): void {
    if (!this.#needsGutter) this.out.line();
    this.#needsGutter = true;
  }

  /** A gutter marks each line of a model's text, so that none can pass for one of the command's own. */
  #write(stepId: string, delta: string, indent: string): void {
    if (this.#writing !== stepId) this.endLine();
    this.#writing = stepId;
    for (const piece of delta.split(/(?<=\n)/)) {
      this.out.text(styled('dim', this.#needsGutter ? `${indent}│ ` : ''), piece);
      this.#needsGutter = piece.endsWith('\n');
    }
  }

  #linesOf(event: RunEvent): Part[][] {
    const unlessChat = (...lines: Part[][]): Part[][] => (this.isChat ? [] : lines);
    switch (event.type) {
      case 'run-start':
        return unlessChat([styled('bold', event.name), styled('dim', ` started as ${event.runId}`)]);
      case 'step-start': {
        const { kind, name, input } = event;
        if (kind === 'model' || kind === 'compaction') return unlessChat([styled('dim', `${kind} ${name}`)]);
        if (kind === 'signal') return [[styled('yellow', `waiting for signal ${name}`)]];
        return [[styled('dim', `${kind} ${name} ${kind === 'sleep' ? '' : formatValue(input)}`.trim())]];
      }
      case 'step-finish': {
        const { kind, name, output, error, usage, costUsd = 0 } = event;
        if (error) return [[styled('red', `${kind} ${name} → ${formatError(error)}`)]];
        if (usage) return unlessChat([styled('dim', `${kind} ${name} → ${formatSpend({ usage, costUsd })}`)]);
        return kind === 'run' ? [] : [[styled('dim', `${kind} ${name} → ${formatValue(output) || 'done'}`)]];
      }
      case 'attempt-failure':
        return [[styled('yellow', `attempt ${event.attempt} failed: ${formatError(event.error)}`)]];
      case 'approval-request':
        return unlessChat(
          [styled('yellow', 'needs approval: '), describeCall(event)],
          [styled('dim', `  ${runCommand('approve', this.runId, event.approvalId)}`)],
        );
      case 'approval-response':
        return unlessChat([event.approved ? 'approved' : 'denied', event.reason ? `: ${event.reason}` : '']);
      case 'run-interrupt':
        return [[formatStatus('interrupted'), event.reason ? `: ${event.reason}` : '']];
      case 'run-resume':
        return [[event.retried ? 'retried' : 'resumed']];
      case 'custom':
        return unlessChat([`event ${event.name} ${formatValue(event.data)}`]);
      case 'run-finish':
        if (event.error) return [[formatStatus(event.status), `: ${formatError(event.error)}`]];
        return unlessChat([formatStatus(event.status)]);
      default:
        return [];
    }
  }
}
