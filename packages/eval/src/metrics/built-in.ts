import { InvalidInputError, type Schema } from '@perdure/sdk/client';
import { check, toPlainJson, validate, validateAnswer } from '@perdure/sdk/internal';
import { canonical } from '../canonical.js';
import type { RecordedCall } from '../datasets/case.js';
import type { Metric } from './metric.js';

export interface TextOptions {
  ignoreCase?: boolean;
}

export const notBlank = check.must(
  'text that is not blank',
  (text) => typeof text === 'string' && text.trim() !== '',
);
const textCheck = check.shape({ ignoreCase: check.flag });

const textOf = (value: unknown): string =>
  typeof value === 'string' ? value : JSON.stringify(toPlainJson(value));

function normalised(text: string, { ignoreCase }: TextOptions): string {
  const plain = text.normalize().replaceAll('\r\n', '\n').trim();
  return ignoreCase ? plain.toLowerCase() : plain;
}

/** 1 if the output is what the case expects. Space around text, and the order of keys, do not count. */
export function exact(options: TextOptions = {}): Metric {
  check.assertInput('exact()', textCheck, options);
  // A CSV file has only text, so its "42" is the number too.
  const formOf = (value: unknown): string =>
    normalised(typeof value === 'string' ? value : canonical(value), options);
  return {
    score: ({ output, expected }) => (expected === undefined ? null : formOf(output) === formOf(expected)),
  };
}

/** The share of these texts that the output holds. With none given, those that the case expects. */
export function contains(texts?: string | readonly string[], options: TextOptions = {}): Metric {
  check.assertInput('contains()', check.listOf(notBlank), [texts ?? []].flat());
  check.assertInput('contains()', textCheck, options);
  return {
    score({ output, expected }) {
      const wanted = [texts ?? expected ?? []]
        .flat()
        .map(textOf)
        .filter((text) => text.trim());
      if (wanted.length === 0) return null;
      const given = normalised(textOf(output), options);
      const missing = wanted.filter((text) => !given.includes(normalised(text, options)));
      const reason =
        missing.length > 0 ? `It lacks ${missing.map((text) => `"${text}"`).join(', ')}.` : undefined;
      return { score: 1 - missing.length / wanted.length, reason };
    },
  };
}

/** 1 if the output passes the schema, as it is or as the JSON that its text holds. */
export function schema(given: Schema): Metric {
  check.assertInput('schema()', check.schema, given);
  if (!('~standard' in given) && !given.validate) {
    const message = 'a jsonSchema() with no validate function passes everything. Give it one, or use zod';
    throw new InvalidInputError('schema()', [{ path: '', message }]);
  }
  return {
    async score({ output }) {
      let { issues } = await validate(given, output);
      if (issues && typeof output === 'string') ({ issues } = await validateAnswer(given, output));
      return issues ? { score: 0, reason: check.describeIssues(issues) } : 1;
    },
  };
}

export interface TrajectoryOptions {
  /** Whether the calls must come in the same order. @default true */
  ordered?: boolean;
  /** Whether their inputs must be the same too, where the case has them. @default true */
  inputs?: boolean;
}

/** 1 if the run made the case's tool calls, and no others. */
export function trajectory(options: TrajectoryOptions = {}): Metric {
  check.assertInput('trajectory()', check.shape({ ordered: check.flag, inputs: check.flag }), options);
  const { ordered = true, inputs = true } = options;
  const toolsIn = (calls: RecordedCall[]): RecordedCall[] =>
    calls.filter(({ kind = 'tool' }) => kind === 'tool');
  const isLoose = ({ input }: RecordedCall): boolean => !inputs || input === undefined;
  const fits = (wanted: RecordedCall, made: RecordedCall): boolean =>
    wanted.name === made.name && (isLoose(wanted) || canonical(wanted.input) === canonical(made.input));
  const shown = ({ name, input }: RecordedCall): string =>
    `${name}(${input === undefined ? '' : textOf(input)})`;

  return {
    score({ toolCalls, expectedToolCalls }) {
      if (!expectedToolCalls) return null;
      const left = toolsIn(toolCalls);
      const wanted = toolsIn(expectedToolCalls);
      // A call that fits any input must not take the one that another needs.
      if (!ordered) wanted.sort((a, b) => Number(isLoose(a)) - Number(isLoose(b)));
      for (const call of wanted) {
        const index = left.findIndex((made) => fits(call, made));
        if (index < 0) return { score: 0, reason: `It did not call ${shown(call)}.` };
        if (ordered && index > 0)
          return { score: 0, reason: `It called ${shown(left[0]!)} before ${shown(call)}.` };
        left.splice(index, 1);
      }
      return left[0] ? { score: 0, reason: `It also called ${shown(left[0])}.` } : 1;
    },
  };
}

/** In US dollars. A model with no known price is an error, and never free. */
export function cost(): Metric {
  return {
    better: 'lower',
    unit: 'usd',
    score({ costUsd, usage }) {
      if (usage.unpricedCalls > 0)
        throw new Error('A model has no known price. Register it as { model, price }.');
      return {
        score: costUsd,
        reason: usage.estimatedCalls > 0 ? 'Some of its usage is estimated.' : undefined,
      };
    },
  };
}

/** In milliseconds, in which recorded tools take no time. A run that a crash held up has none. */
export function latency(): Metric {
  return { better: 'lower', unit: 'ms', score: ({ latencyMs }) => latencyMs ?? null };
}
