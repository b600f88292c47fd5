import { type Client, type Schema, tool, type Worker, type WorkerOptions } from '@perdure/sdk';
import { isFinal, raceAbort, unlessNotFound } from '@perdure/sdk/internal';
import {
  loadProgram,
  makeRuntime,
  openApp,
  partsOf,
  type Program,
  type Rehearsal,
} from '@perdure/sdk/internal/worker';
import { LRUCache } from 'lru-cache';
import type { Case } from '../datasets/case.js';
import type { DatasetStore } from '../datasets/dataset-store.js';
import { ExperimentError } from '../errors.js';
import type { ExperimentStore, StoredExperiment } from './experiment-store.js';
import type { Experiment } from './experiment.js';
import { Meter } from './meter.js';
import { queueOf, roundIdOf, trialIdOf, type TrialKey } from './names.js';
import type { Plan } from './plan.js';
import { forDriver, StandIn } from './stand-in.js';
import { TrialRunner } from './trial-runner.js';
import { type Batch, experiment, type Stop } from './workflows.js';

/** The package's build writes it. */
const DRIVER_BUNDLE = new URL('../../dist/experiments/bundle.js', import.meta.url);

const BATCH_TRIALS = 500;

export interface Stores {
  datasets: DatasetStore;
  experiments: ExperimentStore;
}

/**
 * Works on an experiment until it has no trial left, or stops. Two workers run in this process meanwhile, on
 * task queues of the experiment's own: one for its workflow and its judges, and one for the user's code.
 */
export async function drive(
  stores: Stores,
  stored: StoredExperiment,
  plan: Plan,
  { onProgress, signal }: Pick<Experiment, 'onProgress' | 'signal'>,
): Promise<Stop | undefined> {
  const { key, info, datasetId } = stored;
  const meter = new Meter(info, plan.budget, (spend) => stores.experiments.addSpend(info.id, spend));
  const cases = new LRUCache<number, Case>({
    max: plan.concurrency * 2,
    ignoreFetchAbort: true,
    fetchMethod: (position) => stores.datasets.caseAt(datasetId, position),
  });
  const standIn = new StandIn(plan, meter, {
    caseAt: (position) => cases.forceFetch(position),
    numberOf: (...step) => stores.experiments.numberOf(info.id, ...step),
  });
  let { finished } = info;
  const total = info.dataset.size * info.variants.length;
  const report = (): void => onProgress?.({ id: info.id, finished, total, costUsd: meter.spend.costUsd });
  let runner!: TrialRunner;

  const nextBatch = tool({
    name: 'nextBatch',
    input: trusted<{ from: number }>(),
    retry: { maxAttempts: 8 },
    async execute({ from }): Promise<Batch> {
      return {
        trials: await stores.experiments.pending(stored, from, BATCH_TRIALS),
        concurrency: plan.concurrency,
      };
    },
  });
  const runTrial = tool({
    name: 'runTrial',
    input: trusted<{ key: TrialKey }>(),
    retry: { maxAttempts: 8 },
    // The run and each metric have limits of their own.
    timeout: '20d',
    async execute({ key: [position, index] }, call) {
      const variant = plan.variants[index]!;
      const { trial, isChanged } = await runner.run({
        runId: trialIdOf(call.runId, [position, index]),
        case: await cases.forceFetch(position),
        variant,
        isResumed: call.attempt > 1,
        signal: call.signal,
      });
      if (await stores.experiments.saveTrial(info.id, position, variant.name, trial, isChanged)) finished++;
      report();
    },
  });

  const apps: { close(): Promise<void> }[] = [];
  async function open(
    options: WorkerOptions,
    rehearsal: Rehearsal,
    program?: Program,
  ): Promise<{ client: Client; worker: Worker }> {
    const app = await openApp(options, async () => ({
      ...(program ?? (await loadProgram(options))),
      rehearsal,
    }));
    apps.unshift(app);
    return { client: app.client(), worker: await app.createWorker() };
  }

  try {
    const { workflowsPath: _, temporal = {}, ...settings } = plan.worker;
    // Temporal's own activities and sinks would touch the world.
    const harmless = { ...temporal, activities: undefined, sinks: undefined };
    const trials = await open(
      { ...settings, temporal: harmless, taskQueue: queueOf(key, 'trials') },
      standIn,
      plan.program,
    );
    const driver = await open(
      {
        ...settings,
        runtime: makeRuntime({ models: plan.judges, tools: [nextBatch, runTrial] }),
        bundlePath: DRIVER_BUNDLE,
        temporal: { dataConverter: { payloadCodecs: temporal.dataConverter?.payloadCodecs } },
        shutdownGraceTime: 0,
        taskQueue: queueOf(key, 'driver'),
      },
      forDriver(standIn),
    );
    runner = new TrialRunner(plan, { trials: trials.client, judges: driver.client });
    report();
    const stopped = Promise.race([trials.worker.run(), driver.worker.run()]).then(() => {
      throw new ExperimentError(
        `The experiment "${info.id}" was interrupted. Run it under that id to go on.`,
      );
    });
    const ended = Promise.race([stopped, runRound(driver.client, key)]);
    const stop = await (signal ? raceAbort(ended, signal) : ended);
    // Only now, since a factory's tools and a signal's name are not known before their runs.
    if (!stop && info.finished === 0) warnOfUnknown([...standIn.unmetNames], plan);
    return stop;
  } finally {
    for (const app of apps) await app.close();
  }
}

function warnOfUnknown(unmetNames: string[], { worker: { runtime, logger = console } }: Plan): void {
  const { tools } = partsOf(runtime);
  for (const name of unmetNames.filter((each) => !tools.has(each))) {
    logger.warn(
      `"${name}" in liveTools or matchByName had no effect: no run made such a call. ` +
        `Check its spelling. The runtime's tools: ${[...tools.keys()].join(', ') || 'none'}.`,
    );
  }
}

/** Attaches to the round that is open, or starts the next. */
async function runRound(client: Client, key: string): Promise<Stop | undefined> {
  for (let round = 1; ; round++) {
    const id = roundIdOf(key, round);
    const state = await unlessNotFound(client.getHandle(id).getState());
    if (!state || !isFinal(state.status))
      return (await client.start(experiment, { id, input: { from: 1 } })).result();
  }
}

/** For input that only the experiment's own workflow gives. */
function trusted<Input>(): Schema<Input> {
  const jsonSchema = { input: () => ({ type: 'object' }) };
  return {
    '~standard': { version: 1, vendor: 'perdure', validate: (value: unknown) => ({ value }), jsonSchema },
  } as Schema<Input>;
}
