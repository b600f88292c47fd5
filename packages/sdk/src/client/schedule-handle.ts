import { setTimeout } from 'node:timers/promises';
import {
  type ScheduleHandle as TemporalHandle,
  ScheduleNotFoundError as TemporalNotFoundError,
  type ScheduleSummary as TemporalSummary,
} from '@temporalio/client';
import { GRPC, grpcCodeOf } from '../connection/grpc.js';
import type { SearchAttributes } from '../protocol/api/search-attributes.js';
import {
  type Budget,
  InvalidInputError,
  ScheduleError,
  ScheduleNotFoundError,
} from '../protocol/errors/index.js';
import { unpack } from '../protocol/stored/pack.js';
import { maybeRecord } from '../protocol/stored/records.js';
import type { Envelope } from '../protocol/stored/run-records.js';
import { fieldsOf } from '../protocol/util/values.js';
import type { ClientContext } from './client-context.js';
import { ownAttributes } from './operations/search-attributes.js';
import { typedErrors } from './operations/typed-errors.js';
import type { RunHandle } from './run-handle.js';

export const OVERLAP_POLICIES = {
  skip: 'SKIP',
  queue: 'BUFFER_ONE',
  cancel: 'CANCEL_OTHER',
  allow: 'ALLOW_ALL',
} as const;

export type ScheduleOverlap = keyof typeof OVERLAP_POLICIES;

export interface ScheduleSummary {
  id: string;
  /** The definition that it starts. */
  name: string;
  cron?: string;
  timeZone?: string;
  everyMs?: number;
  paused: boolean;
  /** The next few, soonest first. None while it is paused. */
  nextTimes: Date[];
  /** The last few, newest first. Each `id` is one for `client.getHandle()`. */
  recentRuns: { id: string; scheduledAt: Date; startedAt: Date }[];
}

export interface ScheduleDescription extends ScheduleSummary {
  input: unknown;
  taskQueue: string;
  budget?: Budget;
  userId?: string;
  timeoutMs?: number;
  searchAttributes: SearchAttributes;
  /** Absent for a policy that only Temporal's own tools can set. */
  overlap?: ScheduleOverlap;
  /** How many times it started nothing, because the run before was open. */
  skippedCount: number;
}

const TRIGGER_TIMEOUT_MS = 30_000;
const TRIGGER_POLL_MS = 100;

/** One schedule. Each method throws `ScheduleNotFoundError` if there is none of its id. */
export class ScheduleHandle<Output = unknown> {
  readonly #context: ClientContext;
  readonly #handle: TemporalHandle;

  /** @internal Use `client.schedules`. */
  constructor(
    context: ClientContext,
    readonly id: string,
  ) {
    this.#context = context;
    this.#handle = context.backend.temporal.schedule.getHandle(id);
  }

  async describe(): Promise<ScheduleDescription> {
    const described = await scheduleErrors(this.id, () => this.#handle.describe());
    const { action, policies, info, raw } = described;
    const [input, envelope] = action.args ?? [];
    const { budget, userId, timeoutMs } = maybeRecord<Envelope>(envelope) ?? {};
    const overlaps = Object.keys(OVERLAP_POLICIES) as ScheduleOverlap[];
    return {
      ...toScheduleSummary(described),
      input: unpack(input),
      taskQueue: action.taskQueue,
      budget,
      userId,
      timeoutMs,
      searchAttributes: ownAttributes(raw.schedule?.action?.startWorkflow?.searchAttributes),
      overlap: overlaps.find((overlap) => OVERLAP_POLICIES[overlap] === policies.overlap),
      skippedCount: info.numActionsSkippedOverlap,
    };
  }

  /** Open runs go on. The times that pass meanwhile are not made up for. */
  pause(): Promise<void> {
    return scheduleErrors(this.id, () => this.#handle.pause('Paused by a Perdure client'));
  }

  resume(): Promise<void> {
    return scheduleErrors(this.id, () => this.#handle.unpause('Resumed by a Perdure client'));
  }

  /** Starts a run now, even if the schedule is paused or a run is open. Callers in one second may share it. */
  async trigger(): Promise<RunHandle<Output>> {
    const { recentRuns: before } = await this.describe();
    // A run's id ends in its second, so two in one second would have the same id.
    const sinceLastMs = Date.now() - (before[0]?.startedAt.getTime() ?? 0);
    if (sinceLastMs < 1_000) await setTimeout(Math.min(1_000, 1_000 - sinceLastMs));
    await scheduleErrors(this.id, () => this.#handle.trigger('ALLOW_ALL'));
    for (const giveUpAt = Date.now() + TRIGGER_TIMEOUT_MS; Date.now() < giveUpAt;) {
      const [run] = (await this.describe()).recentRuns;
      if (run && run.id !== before[0]?.id) return this.#context.handleOf({ workflowId: run.id });
      await setTimeout(TRIGGER_POLL_MS);
    }
    throw new ScheduleError(
      this.id,
      'was triggered, and has started no run in 30 seconds. It still may: see its recentRuns before you try again.',
    );
  }

  /** Open runs go on. */
  delete(): Promise<void> {
    return scheduleErrors(this.id, () => this.#handle.delete());
  }
}

export function toScheduleSummary({
  scheduleId,
  action,
  spec,
  state,
  info,
}: TemporalSummary): ScheduleSummary {
  return {
    id: scheduleId,
    name: action?.workflowType ?? '',
    cron: spec?.calendars?.[0]?.comment || undefined,
    timeZone: spec?.timezone || undefined,
    everyMs: spec?.intervals?.[0]?.every,
    paused: state.paused,
    nextTimes: state.paused ? [] : info.nextActionTimes,
    recentRuns: info.recentActions
      .map((run) => ({
        id: run.action.workflow.workflowId,
        scheduledAt: run.scheduledAt,
        startedAt: run.takenAt,
      }))
      .toReversed(),
  };
}

/** Makes a call of Temporal's schedule client throw Perdure's errors. */
export async function scheduleErrors<Result>(id: string, call: () => Promise<Result>): Promise<Result> {
  try {
    return await typedErrors(id, call);
  } catch (error) {
    if (error instanceof TemporalNotFoundError) throw new ScheduleNotFoundError(id);
    // Temporal's client makes a TypeError of a spec that the server refuses.
    if (!(error instanceof TypeError) && grpcCodeOf(error) !== GRPC.invalidArgument) throw error;
    const { cause, message: own } = error as Error;
    const { details: message = own } = fieldsOf<{ details: string }>(cause);
    throw new InvalidInputError(`schedule "${id}"`, [{ path: '', message }]);
  }
}
