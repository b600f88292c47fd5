import type { RunEvent } from '../../protocol/api/events.js';
import { emptyTree, reduceEvent, type RunTree } from '../../protocol/api/run-tree.js';

/** A descendant of the turn, as far as its events have been let through. */
interface Lane {
  parent?: Lane;
  /** What the descendant's own events add up to. */
  tree: RunTree;
  /** Its children whose lanes have closed, which may be before their steps finish. */
  closed: Set<string>;
}

/**
 * Returns every reader a turn's parts in one order. Runs that go concurrently reach each reader interleaved
 * differently, and a client can only append a part. So the descendants get the floor in the order of their calls:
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
  #root: RunTree;

  constructor(rootId: string) {
    this.#root = emptyTree(rootId);
  }

  /** The events to show now. */
  add(event: RunEvent): RunEvent[] {
    if ('delta' in event) return [event];
    const { type, runId } = event;
    if (type === 'step-finish' && event.kind === 'run') this.#ended.add(event.stepId);
    if (runId !== this.#root.rootId) {
      if (type === 'approval-request') this.#hidden.add(event.stepId);
      const isHeld = type === 'custom' || ('stepId' in event && this.#hidden.has(event.stepId));
      if (isHeld) this.#held.add(event);
      if (!this.#queues.has(runId)) this.#queues.set(runId, []);
      this.#queues.get(runId)!.push(event);
      return [...(isHeld ? [] : [event]), ...this.#release()];
    }
    if (type === 'run-finish' || (type === 'step-start' && event.kind === 'model'))
      return [...this.#release(true), event];
    this.#root = reduceEvent(this.#root, event);
    if (type === 'step-start' && event.kind === 'run') this.#open(event.stepId);
    return [event, ...this.#release()];
  }

  /** @param isOver Whether no more will come from any lane. */
  #release(isOver = false): RunEvent[] {
    const lanes = this.#lanes;
    const released: RunEvent[] = [];
    while (lanes.length > 0 && (isOver || hasStartedCalls(this.#root))) {
      const lane = lanes[(this.#current %= lanes.length)]!;
      if (isWaiting(lane) && this.#hasChildren(lane)) {
        this.#current++;
        continue;
      }
      const event = this.#queues.get(lane.tree.rootId)?.shift();
      if (event) {
        if (this.#held.delete(event)) released.push(event);
        if (event.type === 'approval-request') released.push(...this.#reveal(event.runId, event.stepId));
        this.#follow(lane, event);
      } else if (isOver || this.#ended.has(lane.tree.rootId)) this.#close(lane);
      else break;
    }
    if (isOver) {
      // What came after its run's lane had closed.
      released.push(...this.#held);
      for (const each of [this.#held, this.#hidden, this.#queues, this.#ended]) each.clear();
    }
    return released;
  }

  /** What has become of an approval only changes its part, so it need not wait until the lane has the floor again. */
  #reveal(runId: string, stepId: string): RunEvent[] {
    this.#hidden.delete(stepId);
    const later = this.#queues.get(runId)!;
    return later.filter((event) => 'stepId' in event && event.stepId === stepId && this.#held.delete(event));
  }

  #follow(lane: Lane, event: RunEvent): void {
    lane.tree = reduceEvent(lane.tree, event);
    if (event.type === 'step-start' && event.kind === 'run') this.#open(event.stepId, lane);
    // A child's step counted as finished when its lane closed.
    const isNews =
      event.type === 'step-finish'
        ? !lane.closed.has(event.stepId)
        : /^(step-start|approval-)/.test(event.type);
    if (isNews && isWaiting(lane)) this.#current++;
  }

  #open(runId: string, parent?: Lane): void {
    const isBelow = (lane?: Lane): boolean => lane === parent || (!!lane && isBelow(lane.parent));
    const lane = { parent, tree: emptyTree(runId), closed: new Set<string>() };
    this.#lanes.splice(this.#lanes.findLastIndex(isBelow) + 1, 0, lane);
  }

  #close(lane: Lane): void {
    const { parent } = lane;
    const runId = lane.tree.rootId;
    this.#lanes.splice(this.#current, 1);
    this.#queues.delete(runId);
    this.#ended.delete(runId);
    parent?.closed.add(runId);
    if (parent && !this.#hasChildren(parent) && this.#lanes.includes(parent))
      this.#current = this.#lanes.indexOf(parent);
  }

  #hasChildren(lane: Lane): boolean {
    return this.#lanes.some(({ parent }) => parent === lane);
  }
}

const hasStartedCalls = ({ runs, rootId }: RunTree): boolean => (runs.get(rootId)?.unstartedCalls ?? 0) <= 0;

/** Whether all that a lane has open waits for an approval or for a child. */
function isWaiting({ tree, closed }: Lane): boolean {
  const open = [...tree.steps.values()].filter(({ stepId }) => !closed.has(stepId));
  return (
    open.length > 0 &&
    hasStartedCalls(tree) &&
    open.every(({ kind, approvalId }) => kind === 'run' || approvalId)
  );
}
