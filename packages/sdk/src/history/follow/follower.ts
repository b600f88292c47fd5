import type { RunEvent, RunEventBody } from '../../protocol/api/events.js';
import { previewOf, type PreviewPart } from '../../protocol/api/previews.js';
import { InvalidCursorError } from '../../protocol/errors/index.js';
import { runIdOf, stepIdOf } from '../../protocol/stored/ids.js';
import type { Entry, Place } from '../decode/entries.js';
import { toEvent } from '../decode/to-event.js';
import type { RunEnd } from '../source/event-payloads.js';
import type { ExecutionAddress } from '../source/history-source.js';
import type { Position } from './cursor.js';
import { openedOf } from './locate.js';
import type { Tail, Watcher } from './tail.js';
import type { Tails } from './tails.js';

export type UncursoredEvent = RunEventBody & Pick<RunEvent, 'runId' | 'timeMs'>;

/**
 * One viewer's way through one run and its children. It holds no events, only its place in the shared
 * tails, so a slow viewer costs no more than a fast one.
 */
export class Follower {
  /** Set once the run's last event has been given. */
  end?: RunEnd;
  execution: ExecutionAddress;

  #watching?: { tail: Tail; release(): void };
  #index = 0;
  #place: Place = [0, 0];
  #hasMoved = false;
  /** After a reset: the events up to this one were given from the execution that they are a copy of. */
  #copiedEventId = 0;
  /** A child's first execution, which its parent's history names, so a cursor need not. */
  #first?: ExecutionAddress;
  /** The cursor's position, until the entries before it have been passed over. */
  #target?: Position;
  /** By open model step: its current attempt, and how many characters of each part were given. */
  readonly #answers = new Map<
    number,
    { attemptId: string; turn?: number; given: number[]; mustReset?: boolean }
  >();
  readonly #children = new Map<number, Follower>();

  constructor(
    private readonly tails: Tails,
    private readonly watcher: Watcher,
    execution: ExecutionAddress,
    position?: Position,
    /** Follows only this turn of a session or a service. */
    private readonly turn?: number,
  ) {
    this.execution = execution;
    this.#seek(position);
  }

  /** The next event, if there is one now. */
  next(): UncursoredEvent | undefined {
    while (!this.end) {
      const { tail } = (this.#watching ??= this.tails.watch(this.execution, this.watcher));
      const entry = tail.entries[this.#index];
      if (!entry) return this.#nextLive(tail);
      if (this.#target) {
        this.#passOver(entry, this.#target);
        continue;
      }
      if (!this.#concerns(entry) || entry.place[0] <= this.#copiedEventId) {
        this.#take(entry);
        continue;
      }
      // A step ends only after all of its text, and all of its child's events.
      const delta = this.#restOfAnswer(entry);
      if (delta) return delta;
      const child =
        entry.type === 'step-end' && !entry.abandoned ? this.#children.get(entry.step.number) : undefined;
      if (child && !child.end) {
        const event = child.next();
        if (event || !child.end) return event ?? this.#nextOfChildren();
      }
      this.#take(entry);
      const { workflowId } = this.execution;
      const event = toEvent(entry, workflowId, openedOf(tail).name);
      if (event) return { ...event, runId: runIdOf({ workflowId, turn: entry.turn }), timeMs: entry.timeMs };
    }
    return undefined;
  }

  /** Where a follower would start that gives just what this one has not given yet. */
  get position(): Position {
    if (this.#target) return this.#target;
    const answers = [...this.#answers].filter(([, { given }]) => given.length > 0);
    const children = [...this.#children].filter(([, child]) => child.#hasMoved);
    return [
      this.execution === this.#first ? '' : this.execution.executionId,
      ...this.#place,
      Object.fromEntries(
        answers.map(([number, { given }]) => [number, Array.from(given, (length) => length ?? 0)]),
      ),
      Object.fromEntries(children.map(([number, child]) => [number, child.position])),
    ];
  }

  /** Goes on past the end of a turn that has been retried. */
  reopen(): void {
    this.end = undefined;
  }

  release(): void {
    this.#watching?.release();
    this.#watching = undefined;
    for (const child of this.#children.values()) child.release();
  }

  #seek(position?: Position): void {
    if (!position) return;
    this.#hasMoved = true;
    if (position[0]) this.execution = { workflowId: this.execution.workflowId, executionId: position[0] };
    this.#target = position[1] > 0 ? position : undefined;
  }

  #passOver(entry: Entry, [, eventId, index, given, children]: Position): void {
    const isTarget = entry.place[0] === eventId && entry.place[1] === index;
    const isLast = entry.type === 'continued' || (entry.type === 'run-end' && entry.turn === undefined);
    if (entry.place[0] > eventId || (isLast && !isTarget))
      throw new InvalidCursorError(this.execution.workflowId);
    this.#take(entry);
    if (!isTarget) return;
    this.#target = undefined;
    for (const [number, answer] of this.#answers) answer.given = [...(given[number] ?? [])];
    for (const [number, child] of this.#children) child.#seek(children[number]);
  }

  #take(entry: Entry): void {
    this.#index++;
    this.#place = entry.place;
    this.#hasMoved = true;
    if (!this.#concerns(entry)) return;
    if (entry.type === 'attempt-start' && entry.step.kind === 'model') {
      // An attempt that was open at a reset is made again under its number, so the text that the viewer has is void.
      const mustReset = entry.place[0] <= this.#copiedEventId;
      this.#answers.set(entry.step.number, {
        attemptId: entry.attemptId,
        turn: entry.turn,
        given: [],
        mustReset,
      });
    } else if (entry.type === 'child-start' && !this.#children.has(entry.step.number)) {
      const child = new Follower(this.tails, this.watcher, entry.child);
      child.#first = entry.child;
      this.#children.set(entry.step.number, child);
    } else if (entry.type === 'step-end') {
      this.#answers.delete(entry.step.number);
      this.#children.get(entry.step.number)?.release();
      this.#children.delete(entry.step.number);
    } else if (entry.type === 'continued') {
      this.release();
      this.execution = { workflowId: this.execution.workflowId, executionId: entry.executionId };
      this.#copiedEventId = entry.copiedEventId ?? 0;

      this.#index = 0;
      this.#place = [0, 0];
    } else if (entry.type === 'run-end' && entry.turn === this.turn && this.#isPast(entry)) {
      this.release();
      this.end = entry;
    }
  }

  #concerns({ type, turn }: Entry): boolean {
    return this.turn === undefined || turn === this.turn || type === 'continued';
  }

  /** An end before the cursor is that of a try which was retried. */
  #isPast({ place: [eventId, index] }: Entry): boolean {
    if (eventId <= this.#copiedEventId) return false;
    return !this.#target || (eventId === this.#target[1] && index === this.#target[2]);
  }

  #nextLive(tail: Tail): UncursoredEvent | undefined {
    if (tail.failure) throw tail.failure.error;
    if (this.#target || tail.lastEventId < this.#copiedEventId) return undefined;
    for (const [number, { attemptId }] of this.#answers) {
      const delta = this.#delta(number, tail.previewOf(attemptId)?.parts);
      if (delta) return delta;
    }
    return this.#nextOfChildren();
  }

  #nextOfChildren(): UncursoredEvent | undefined {
    for (const child of this.#children.values()) {
      const event = child.next();
      if (event) return event;
    }
    return undefined;
  }

  /** What the bus did not bring of an answer that is now recorded. */
  #restOfAnswer(entry: Entry): UncursoredEvent | undefined {
    if (entry.type === 'answer') return this.#delta(entry.step.number, previewOf(entry.result));
    return entry.type === 'attempt-failure'
      ? this.#delta(entry.step.number, entry.failure.partial)
      : undefined;
  }

  #delta(number: number, parts: readonly (PreviewPart | undefined)[] = []): UncursoredEvent | undefined {
    const answer = this.#answers.get(number);
    if (!answer) return undefined;
    const { given, turn, mustReset } = answer;
    const part = parts.findIndex((each, index) => each && each.text.length > (given[index] ?? 0));
    if (part < 0 && !mustReset) return undefined;
    const { workflowId } = this.execution;
    const step = { runId: runIdOf({ workflowId, turn }), stepId: stepIdOf(workflowId, number) };
    answer.mustReset = false;
    if (mustReset) return { type: 'step-reset', ...step };
    const { type, toolName, text } = parts[part]!;
    const delta = { ...step, part, delta: text.slice(given[part]) };
    given[part] = text.length;
    return type === 'tool-input'
      ? { type: 'tool-input-delta', toolName: toolName!, ...delta }
      : { type: `${type}-delta`, ...delta };
  }
}
