import { ScheduleAlreadyRunning, type ScheduleSpec } from '@temporalio/client';
import { ScheduleError } from '../protocol/errors/index.js';
import * as check from '../protocol/util/checks.js';
import { type Duration, toMilliseconds } from '../protocol/util/duration.js';
import type { Unchecked } from '../protocol/util/values.js';
import type { Definition, InputOf, OutputOf } from '../workflow/define/definition.js';
import type { ClientContext } from './client-context.js';
import {
  durationOfAtLeast,
  nameToStart,
  prepareRun,
  runChecks,
  type RunOptions,
} from './operations/start-run.js';
import {
  OVERLAP_POLICIES,
  scheduleErrors,
  ScheduleHandle,
  type ScheduleOverlap,
  type ScheduleSummary,
  toScheduleSummary,
} from './schedule-handle.js';

type Timing =
  | {
      /** Minute, hour, day of month, month and day of week, or a shorthand such as `@daily`. */
      cron: string;
      /** An IANA name, such as `Europe/Paris`. @default 'UTC' */
      timeZone?: string;
      every?: undefined;
    }
  | {
      /** At least a second. Counted from the Unix epoch, so `'1h'` is on the hour. */
      every: Duration;
      cron?: undefined;
      timeZone?: undefined;
    };

export type ScheduleOptions<Input = unknown> = RunOptions<Input> &
  Timing & {
    id: string;
    /** What happens when a run is due while the one before is open. @default 'skip' */
    overlap?: ScheduleOverlap;
    /** Counts only when the schedule is new. */
    paused?: boolean;
  };

const CRON = /^(@(hourly|daily|weekly|monthly|yearly)|[\w*,/-]+( +[\w*,/-]+){4})$/;

const cronCheck = check.must(
  "five fields, such as '0 9 * * MON-FRI', or one of @hourly, @daily, @weekly, @monthly, @yearly",
  (value) => typeof value === 'string' && value.length <= 200 && CRON.test(value),
);

// Temporal takes the two to mean "both", where cron means "either".
const oneDayFieldCheck = check.must('for a day of the month or a day of the week, not both', (value) => {
  const [, , dayOfMonth = '*', , dayOfWeek = '*'] = String(value).split(/ +/);
  return dayOfMonth.startsWith('*') || dayOfWeek.startsWith('*');
});

const wholeSecondsCheck = check.must(
  'whole seconds',
  (value) => toMilliseconds(value as Duration, 'every') % 1_000 === 0,
);

const timeZoneCheck = check.must("an IANA time zone, such as 'Europe/Paris'", (value) => {
  try {
    return typeof value === 'string' && Boolean(new Intl.DateTimeFormat('en', { timeZone: value }));
  } catch {
    return false;
  }
});

const fieldsCheck = check.shape(
  {
    ...runChecks,
    id: check.name,
    cron: cronCheck,
    timeZone: timeZoneCheck,
    every: durationOfAtLeast('1s'),
    overlap: check.oneOf(...Object.keys(OVERLAP_POLICIES)),
    paused: check.flag,
  },
  ['id'],
);

const timingCheck = check.must('given either cron, with or without a timeZone, or every', (options) => {
  const { cron, timeZone, every } = options as Timing;
  return every === undefined ? cron !== undefined : cron === undefined && timeZone === undefined;
});

/** Runs that Temporal starts at set times, whether or not any process of yours is up. */
export class Schedules {
  readonly #context: ClientContext;

  /** @internal Use `client.schedules`. */
  constructor(context: ClientContext) {
    this.#context = context;
  }

  /**
   * The same id again replaces that schedule's options, and leaves it paused or not as it was.
   * If it starts another definition, this throws `ScheduleError` and changes nothing.
   */
  async create<Target extends Definition | string>(
    definition: Target,
    given: ScheduleOptions<InputOf<Target>>,
  ): Promise<ScheduleHandle<OutputOf<Target>>> {
    const options = given as ScheduleOptions;
    check.assertInput('schedules.create()', fieldsCheck, options);
    check.assertInput('schedules.create()', timingCheck, options);
    if (options.every === undefined) check.assertInput('cron', oneDayFieldCheck, options.cron);
    else check.assertInput('every', wholeSecondsCheck, options.every);
    const name = await nameToStart(definition, options.input);
    check.assertInput('the definition to schedule', check.name, name);
    const { backend } = this.#context;
    const { id, overlap = 'skip', paused } = options;
    const run = await prepareRun(backend, name, options);
    const schedule = {
      spec: specOf(options),
      action: { ...run, type: 'startWorkflow' as const, workflowType: name, workflowId: id },
      policies: { overlap: OVERLAP_POLICIES[overlap] },
    };
    await scheduleErrors(id, async () => {
      try {
        await backend.temporal.schedule.create({ ...schedule, scheduleId: id, state: { paused } });
      } catch (error) {
        if (!(error instanceof ScheduleAlreadyRunning)) throw error;
        await backend.temporal.schedule.getHandle(id).update(({ action: { workflowType }, state }) => {
          if (workflowType === name) return { ...schedule, state };
          throw new ScheduleError(id, `already starts "${workflowType}". Choose another id, or delete it.`);
        });
      }
    });
    return this.get(id);
  }

  /** A handle for any schedule. Whether it exists shows on first use. */
  get<Output = Unchecked>(id: string): ScheduleHandle<Output> {
    check.assertInput("a schedule's id", check.name, id);
    return new ScheduleHandle(this.#context, id);
  }

  /** All the schedules of the namespace. The list lags by a moment. */
  async *list(): AsyncIterable<ScheduleSummary> {
    const schedules = this.#context.backend.temporal.schedule.list()[Symbol.asyncIterator]();
    for (;;) {
      const next = await scheduleErrors('any', () => schedules.next());
      if (next.done) return;
      yield toScheduleSummary(next.value);
    }
  }
}

function specOf({ cron, timeZone, every }: Timing): ScheduleSpec {
  if (every !== undefined) return { intervals: [{ every: toMilliseconds(every, 'every') }] };
  // The server keeps only the compiled expression and its comment, so the comment holds the text.
  return { cronExpressions: [`${cron} # ${cron}`], timezone: timeZone };
}
