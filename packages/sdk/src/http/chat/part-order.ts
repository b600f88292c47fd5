import type { RunEvent } from '../../protocol/api/events.js';
import { unstartedAfter } from './open-work.js';

/** A descendant of the turn, as far as its events have been let through. */
interface Lane {
  runId: string;
  parent?: Lane;
  /** By open step: whether it waits for an answer or for a child. */
  steps: Map<string, boolean>;
  unstarted: number;
}

/**
 * Gives every reader a turn's parts in one order. Runs that go side by side reach each reader interleaved
 * differently, and a client can only append a part. So the descendants take turns in the order of their calls:
 * each adds its parts until it ends or has to wait, which its own events alone decide. Only what would add a
 * part is held back; progress, cost and the results of parts that are shown pass at once.
 */
export class PartOrder {
  /** Each before its children. */
  readonly #lanes: Lane[] = [];
  #current = 0;
  /** By descendant: the events that its lane has not come to. */
  readonly #queues = new Map<string, RunEvent[]>();
  readonly #ended = new Set<string>();
  readonly #held = new Set<RunEvent>();
  /** The steps whose request for approval is held. */
  readonly #hidden = new Set<string>();
  #rootUnstarted = 0;

  constructor(private readonly rootId: string) {}

  /** The events to show now. */
  add(event: RunEvent): RunEvent[] {
    if ('delta' in event) return [event];
    const { type, runId } = event;
    if (type === 'step-finish' && event.kind === 'run') this.#ended.add(event.stepId);
    if (runId !== this.rootId) {
      if (type === 'approval-request') this.#hidden.add(event.stepId);
      const isHeld = type === 'custom' || ('stepId' in event && this.#hidden.has(event.stepId));
      if (isHeld) this.#held.add(event);
      if (!this.#queues.has(runId)) this.#queues.set(runId, []);
      this.#queues.get(runId)!.push(event);
      return [...(isHeld ? [] : [event]), ...this.#release()];
    }
    if (type === 'run-finish' || (type === 'step-start' && event.kind === 'model'))
      return [...this.#release(true), event];
    this.#rootUnstarted = unstartedAfter(event, this.#rootUnstarted);
    if (type === 'step-start' && event.kind === 'run') this.#open(event.stepId);
    return [event, ...this.#release()];
  }

  /** @param isOver Whether no more will come from any lane. */
  #release(isOver = false): RunEvent[] {
    const lanes = this.#lanes;
    const released: RunEvent[] = [];
    while (lanes.length > 0 && (isOver || this.#rootUnstarted <= 0)) {
      const lane = lanes[(this.#current %= lanes.length)]!;
      if (isWaiting(lane) && this.#hasChildren(lane)) {
        this.#current++;
        continue;
      }
      const event = this.#queues.get(lane.runId)?.shift();
      if (event) {
        if (this.#held.delete(event)) released.push(event);
        if (event.type === 'approval-request') released.push(...this.#reveal(event.runId, event.stepId));
        this.#follow(lane, event);
      } else if (isOver || this.#ended.has(lane.runId)) this.#close(lane);
      else break;
    }
    if (isOver) {
      // What came after its run's lane had closed.
      released.push(...this.#held);
      for (const each of [this.#held, this.#hidden, this.#queues, this.#ended]) each.clear();
    }
    return released;
  }

  /** What has become of an approval only changes its part, so it need not wait for the lane's next turn. */
  #reveal(runId: string, stepId: string): RunEvent[] {
    this.#hidden.delete(stepId);
    const later = this.#queues.get(runId)!;
    return later.filter((event) => 'stepId' in event && event.stepId === stepId && this.#held.delete(event));
  }

  #follow(lane: Lane, event: RunEvent): void {
    lane.unstarted = unstartedAfter(event, lane.unstarted);
    if (event.type === 'step-start') {
      lane.steps.set(event.stepId, event.kind === 'run');
      if (event.kind === 'run') this.#open(event.stepId, lane);
    } else if (event.type === 'step-finish') {
      // A child's step was taken off when its lane closed, and ends no turn of this lane.
      if (!lane.steps.delete(event.stepId)) return;
    } else if (event.type === 'approval-request' || event.type === 'approval-response')
      lane.steps.set(event.stepId, event.type === 'approval-request');
    else return;
    if (isWaiting(lane)) this.#current++;
  }

  #open(runId: string, parent?: Lane): void {
    const isBelow = (lane?: Lane): boolean => lane === parent || (!!lane && isBelow(lane.parent));
    const lane = { runId, parent, steps: new Map(), unstarted: 0 };
    this.#lanes.splice(this.#lanes.findLastIndex(isBelow) + 1, 0, lane);
  }

  #close(lane: Lane): void {
    const { runId, parent } = lane;
    this.#lanes.splice(this.#current, 1);
    this.#queues.delete(runId);
    this.#ended.delete(runId);
    parent?.steps.delete(runId);
    if (parent && !this.#hasChildren(parent) && this.#lanes.includes(parent))
      this.#current = this.#lanes.indexOf(parent);
  }

  #hasChildren(lane: Lane): boolean {
    return this.#lanes.some(({ parent }) => parent === lane);
  }
}

function isWaiting({ steps, unstarted }: Lane): boolean {
  return steps.size > 0 && unstarted <= 0 && [...steps.values()].every(Boolean);
}
