import { setImmediate } from 'node:timers/promises';
import { defaultPayloadConverter } from '@temporalio/common';
import { resolveSettings } from '../../dist/backend/settings.js';
import { convertersFor } from '../../dist/connection/data-converter.js';
import { wireTimeToMs } from '../../dist/connection/wire-time.js';
import { Decoder } from '../../dist/history/decode/decoder.js';
import { Tails } from '../../dist/history/follow/tails.js';
import { RunNotFoundError } from '../../dist/protocol/errors/index.js';
import { MemoryStreamBus } from '../../dist/stream/memory-stream-bus.js';
import { historiesOf } from './archive.js';
import { archiveOf, SETTINGS } from './recordings.js';

/** Each payload of a recording, after the codecs. They do I/O, which would make it unknown when a reader is done. */
const opened = new WeakMap();

/** Stands in for `HistorySource`. A test appends the events, and so decides what a reader has seen. */
export class GrowingHistory {
  bus = new MemoryStreamBus();
  tails = new Tails(this, this.bus);
  #executions = [];
  #polls = new Set();

  append({ workflowId, executionId }, event) {
    const known = this.#find({ executionId });
    if (known) known.events.push(event);
    else this.#executions.push({ workflowId, executionId, events: [event] });
    this.#wake();
  }

  /** Replaces the events after the first `count`, as a failover to a cluster that had only those does. */
  failOver(execution, count, events) {
    const known = this.#find(execution);
    known.branch = (known.branch ?? 0) + 1;
    known.events = [
      ...known.events.slice(0, count),
      ...events.map((event) => ({ ...event, version: known.branch })),
    ];
    this.#wake();
  }

  /** Resolves when every reader has all that was appended, since readers wait only for promises. */
  settled = () => setImmediate();

  async latest(workflowId) {
    const found = this.#executions.findLast((each) => each.workflowId === workflowId);
    if (!found) throw new RunNotFoundError(workflowId);
    return { workflowId, executionId: found.executionId, eventCount: found.events.length };
  }

  /** A server has an execution from its first event on, so this waits for that. */
  async read(execution, _, signal) {
    return { events: (await this.poll(execution, undefined, signal)).events };
  }

  async since(execution, eventId) {
    return this.#find(execution).events.slice(eventId - 1);
  }

  async *backwards(execution) {
    yield* this.#find(execution).events.toReversed();
  }

  describe = async () => ({});

  async poll(execution, token, signal) {
    for (;;) {
      const { events = [], branch } = this.#find(execution) ?? {};
      if (token && token.branch !== branch) throw BRANCH_CHANGED;
      const from = token?.from ?? 0;
      if (events.length > from) {
        const next = isClosing(events.at(-1)) ? undefined : { from: events.length, branch };
        return { events: events.slice(from), token: next };
      }
      await new Promise((resolve) => {
        this.#polls.add(resolve);
        signal.onabort = resolve;
      });
      signal.throwIfAborted();
    }
  }

  async decode(payload) {
    return payload?.metadata?.encoding && defaultPayloadConverter.fromPayload(opened.get(payload) ?? payload);
  }

  #wake() {
    for (const wake of this.#polls) wake();
    this.#polls.clear();
  }

  #find({ executionId }) {
    return this.#executions.find((each) => each.executionId === executionId);
  }
}

const BRANCH_CHANGED = Object.assign(
  new Error("3 INVALID_ARGUMENT: Current branch token and request branch token doesn't match."),
  { code: 3 },
);

const ENDINGS = ['Completed', 'Failed', 'TimedOut', 'Canceled', 'Terminated', 'ContinuedAsNew'];
const isClosing = (event) => ENDINGS.some((ending) => event[`workflowExecution${ending}EventAttributes`]);

const loaded = new Map();

/**
 * A recording: its `runs`, its `executions` with their decoded `entries`, and its `writes`.
 * A write is the `[execution, event]` pairs that the server made visible together. The oldest is first.
 */
export function load(name) {
  if (!loaded.has(name)) loaded.set(name, read(archiveOf(name)));
  return loaded.get(name);
}

/** A history that has the first `count` writes of a recording, by default all. */
export function historyOf({ writes }, count = Infinity) {
  const history = new GrowingHistory();
  for (const pair of writes.slice(0, count).flat()) history.append(...pair);
  return history;
}

async function read(archive) {
  const { payloads } = convertersFor(resolveSettings(SETTINGS, {}));
  async function decode(payload, workflowId) {
    if (!payload?.metadata?.encoding) return undefined;
    const [plain] = await payloads.decode([payload], { type: 'workflow', namespace: 'default', workflowId });
    opened.set(payload, plain);
    return defaultPayloadConverter.fromPayload(plain);
  }
  const executions = [];
  for (const { workflowId, runId, history } of historiesOf(archive)) {
    const decoder = new Decoder({ decode }, workflowId);
    const entries = [];
    for (const event of history.events) entries.push(...(await decoder.read(event)));
    executions.push({ workflowId, executionId: runId, events: history.events, entries });
  }
  return { runs: archive.runs, executions, writes: writesOf(executions) };
}

function writesOf(executions) {
  const timed = executions.flatMap((execution) => {
    let timeMs = 0;
    // The times within a history do not always rise.
    return execution.events.map((event) => {
      timeMs = Math.max(timeMs, wireTimeToMs(event.eventTime));
      return { timeMs, pair: [execution, event] };
    });
  });
  return timed
    .sort((a, b) => a.timeMs - b.timeMs)
    .flatMap(({ pair }) => {
      const [, event] = pair;
      // Continue-as-new closes one execution and opens the next in one write.
      if (event.workflowExecutionStartedEventAttributes?.continuedExecutionRunId) return [];
      const nextId = event.workflowExecutionContinuedAsNewEventAttributes?.newExecutionRunId;
      const next = executions.find(({ executionId }) => executionId === nextId);
      return [next ? [pair, [next, next.events[0]]] : [pair]];
    });
}
