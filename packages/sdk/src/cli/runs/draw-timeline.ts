import type { Span } from '../../history/index.js';
import {
  clip,
  formatDuration,
  formatError,
  formatSpend,
  formatStatus,
  formatTime,
} from '../terminal/format.js';
import { type Output, type Part, styled } from '../terminal/output.js';

const BAR_WIDTH = 20;

export function drawTimeline(out: Output, root: Span): void {
  const nowMs = Date.now();
  const totalMs = Math.max(1, (root.endMs ?? nowMs) - root.startMs);
  const columnOf = (timeMs: number): number =>
    Math.min(BAR_WIDTH - 1, Math.max(0, Math.floor(((timeMs - root.startMs) / totalMs) * BAR_WIDTH)));

  function rowsOf(span: Span, branch: string, indent: string): Part[][] {
    const { startMs, endMs = nowMs, steps } = span;
    const [from, to] = [columnOf(startMs), columnOf(Math.max(startMs, endMs))];
    const row = [
      `${branch}${span.kind} ${clip(span.name, 40)}`,
      formatStatus(span.status),
      styled('dim', `${'·'.repeat(from)}${'█'.repeat(to - from + 1)}`.padEnd(BAR_WIDTH, '·')),
      formatDuration(endMs - startMs),
      formatSpend(span),
      styled('dim', notesOf(span, span === root)),
    ];
    const below = steps.flatMap((step, index) =>
      index === steps.length - 1
        ? rowsOf(step, `${indent}└─ `, `${indent}   `)
        : rowsOf(step, `${indent}├─ `, `${indent}│  `),
    );
    return [row, ...below];
  }

  out.line(styled('bold', root.id), ` started at ${formatTime(root.startMs)}`);
  out.table(rowsOf(root, '', ''));
  if (root.error) out.line(styled('red', formatError(root.error)));
}

function notesOf({ attempts, approval, failures, error, isPartial }: Span, isRoot: boolean): string {
  const problem = isRoot || approval === 'denied' ? undefined : (error ?? failures.at(-1));
  const notes = [
    attempts > 1 && `${attempts} attempts`,
    approval === 'pending' && 'needs approval',
    approval === 'approved' && approval,
    problem && clip(formatError(problem), 80),
    isPartial && 'older steps have expired',
  ];
  return notes.filter(Boolean).join('; ');
}
