import type { ModelConfig, ModelEntry, WorkerOptions } from '@perdure/sdk';
import { type Budget, UnknownModelError } from '@perdure/sdk/client';
import { check, fieldsOf, instructionsCheck, settingChecks, toMilliseconds } from '@perdure/sdk/internal';
import {
  loadProgram,
  type ModelChanges,
  partsOf,
  type Program,
  type RegisteredModel,
  registerModel,
  workerChecks,
} from '@perdure/sdk/internal/worker';
import { labelCheck } from '../datasets/dataset-store.js';
import { cost, exact, latency, trajectory } from '../metrics/built-in.js';
import type { Metric } from '../metrics/metric.js';
import { assertThresholds } from '../report/thresholds.js';
import type { Setup } from './experiment-store.js';
import type { Experiment } from './experiment.js';
import type { MetricInfo, VariantInfo } from './results.js';

export interface PlannedVariant {
  name: string;
  target?: string;
  /** Absent if it changes nothing. */
  changes?: ModelChanges;
}

/** An experiment whose options are checked, and whose models are found. */
export interface Plan {
  setup: Setup;
  variants: PlannedVariant[];
  metrics: Map<string, Metric>;
  /** By metric. */
  judges: Record<string, ModelConfig>;
  concurrency: number;
  budget?: Budget;
  timeoutMs: number;
  worker: WorkerOptions;
  program: Program;
}

const MAX_CONCURRENCY = 200;

/** A key that is a number would come first in its object, and so become the baseline. */
const keyCheck: check.Check = (key) =>
  /^\d+$/.test(key as string) ? [{ path: '', message: 'must be more than digits' }] : labelCheck(key);

const byName =
  (each: check.Check): check.Check =>
  (value) => {
    const names = check.record(value)[0] ? [] : Object.keys(value as object);
    if (names.length === 0) return [{ path: '', message: 'must be an object with at least one, by name' }];
    const ofName =
      (name: string): check.Check =>
      (item) => [...keyCheck(name), ...each(item)];
    return check.shape(Object.fromEntries(names.map((name) => [name, ofName(name)])), names)(value);
  };

const variantShape = check.shape({
  model: check.anything,
  instructions: instructionsCheck,
  settings: check.shape(settingChecks),
  target: check.name,
});

/** An environment variable that is not set would otherwise make a variant the baseline, which passes any gate. */
const variantCheck: check.Check = (variant) => [
  ...variantShape(variant),
  ...Object.entries(fieldsOf(variant)).flatMap(([path, value]) =>
    value === undefined ? { path, message: 'is undefined; give it a value, or leave it out' } : [],
  ),
];

const metricCheck = check.shape(
  {
    score: check.callable,
    better: check.oneOf('higher', 'lower'),
    unit: check.oneOf('usd', 'ms'),
    modelLabelled: check.flag,
    judge: check.record,
  },
  ['score'],
);

const CHECKS: Record<keyof Experiment, check.Check> = {
  ...workerChecks,
  id: labelCheck,
  dataset: check.name,
  definition: (value) => check.name(fieldsOf(value).name ?? value),
  variants: byName(variantCheck),
  metrics: byName((value) => (typeof value === 'function' ? [] : metricCheck(value))),
  thresholds: check.record,
  liveTools: check.listOf(check.name),
  matchByName: check.listOf(check.name),
  concurrency: check.must(
    `a whole number from 1 to ${MAX_CONCURRENCY}`,
    (value) => !check.count(value)[0] && Number(value) <= MAX_CONCURRENCY,
  ),
  budget: check.budget,
  timeout: check.duration,
  onProgress: check.callable,
  signal: check.must('an AbortSignal', (value) => value instanceof AbortSignal),
};

export async function planOf(experiment: Experiment): Promise<Plan> {
  check.assertOptions('the experiment', CHECKS, experiment, ['dataset', 'variants']);
  const {
    definition,
    liveTools = [],
    matchByName = [],
    concurrency = 8,
    budget,
    timeout = '10m',
  } = experiment;
  const { models } = partsOf(experiment.runtime);

  function modelOf(entry: string | ModelEntry, name: string, usedBy: string): RegisteredModel {
    const model = typeof entry === 'string' ? models.get(entry) : registerModel(name, entry);
    if (!model) throw new UnknownModelError(entry as string, [...models.keys()], `${usedBy} "${name}"`);
    return model;
  }

  const variants = Object.entries(experiment.variants).map(([name, { target, ...given }]): PlannedVariant => {
    const model = given.model === undefined ? undefined : modelOf(given.model, name, 'The variant');
    const isChange = Object.keys(given).length > 0;
    return { name, target, changes: isChange ? { ...given, model } : undefined };
  });

  const given = experiment.metrics ?? {
    exact: exact(),
    trajectory: trajectory(),
    cost: cost(),
    latency: latency(),
  };
  const metrics = new Map(
    Object.entries(given).map(([name, each]): [string, Metric] => [
      name,
      typeof each === 'function' ? { score: each } : each,
    ]),
  );
  const judges: Plan['judges'] = {};
  const infos = [...metrics].map(([name, { better = 'higher', unit, judge }]): MetricInfo => {
    if (!judge) return { name, better, unit };
    const found = modelOf(judge.model, name, 'The metric');
    const { model, price, rateLimit, timeout: limit, idleTimeout } = found;
    judges[name] = { model, price, rateLimit, timeout: limit, idleTimeout };
    return { name, better, unit, judge: { model: idOf(found), rubric: judge.rubric } };
  });

  const setup: Setup = {
    definition: typeof definition === 'object' ? definition.name : definition,
    variants: variants.map(infoOf),
    metrics: infos,
    liveTools: [...liveTools],
    matchByName: [...matchByName],
  };
  assertThresholds(experiment.thresholds ?? {}, setup.metrics, setup.variants);
  const worker = Object.fromEntries(Object.entries(experiment).filter(([key]) => key in workerChecks));
  const timeoutMs = toMilliseconds(timeout, 'timeout');
  const program = await loadProgram(worker);
  return { setup, variants, metrics, judges, concurrency, budget, timeoutMs, worker, program };
}

const idOf = ({ provider, modelId }: RegisteredModel): string => `${provider}/${modelId}`;

/** Headers may hold secrets, so they are not stored. */
function infoOf({
  name,
  target,
  changes: { model, instructions, settings } = {},
}: PlannedVariant): VariantInfo {
  const { headers: _, ...stored } = settings ?? {};
  const texts = [instructions ?? []].flat().map((each) => (typeof each === 'string' ? each : each.content));
  return {
    name,
    target,
    model: model && idOf(model),
    instructions: instructions === undefined ? undefined : texts.join('\n\n'),
    settings: settings && stored,
  };
}
