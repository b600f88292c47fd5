import { check } from '@perdure/sdk/internal';
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Time } from '../capture/run-store.js';

export const TIME_FORMS =
  'how long ago, such as 7d; a day in UTC, such as 2026-03-31; or 2026-03-31T14:00+02:00';

const ISO_TIME = /^(\d{4}-\d\d-\d\d)(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/;

export function parseTime(text: string): Time {
  if (!check.duration(text)[0]) return text;
  const [, day] = ISO_TIME.exec(text) ?? [];
  // JavaScript would take February 31 for a day in March.
  if (day && new Date(day).toJSON()?.startsWith(day) && new Date(text).toJSON()) return new Date(text);
  throw new InvalidArgumentError(`Give ${TIME_FORMS}.`);
}

export function parseAmount(text: string): number {
  if (/^-?(\d+\.?\d*|\.\d+)(e-?\d+)?$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a number, such as 0.05.');
}

export function addFilters(command: Command, status: string): Command {
  const statuses = ['completed', 'failed', 'cancelled', 'any'];
  return command
    .option('--definition <name>', 'only the runs of this agent or workflow')
    .option('--variant <name>', 'only those captured under this variant')
    .option('--task-queue <name>', 'only those of this task queue')
    .option('--user-id <id>', 'only those of this user')
    .addOption(new Option('--status <status>', 'only those that ended so').choices(statuses).default(status))
    .option('--since <time>', `only those that ended then or later: ${TIME_FORMS}`, parseTime);
}

export const untilOption = (): Option =>
  new Option('--until <time>', 'only those that ended before then').argParser(parseTime);
