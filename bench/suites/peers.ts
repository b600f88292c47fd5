import type { Sample } from '../comparison/part.js';
import { planFrom, type Step } from '../comparison/plan.js';
import { type Result, save } from '../comparison/save.js';
import { openStage, type Stage } from '../comparison/stage.js';
import { summarize, tableOf, verdictsOf } from '../comparison/summary.js';

/** Perdure beside @temporalio/ai-sdk, DBOS and the plain AI SDK. Prints each measure, and gives the targets. */
export default async function peers(args: string[]) {
  const { steps, shouldWrite } = planFrom(args);
  await using stage = await openStage();
  const verdicts = [];
  for (const step of steps) {
    const startedAt = performance.now();
    const result = await measure(stage, step);
    const seconds = Math.round((performance.now() - startedAt) / 1_000);
    console.log(`\n### ${step.name} (repeats: ${step.repeats}, ${seconds} s)`);
    for (const figures of result.measures) {
      console.log(figures.title);
      console.table(tableOf(figures));
      verdicts.push(...verdictsOf(figures));
    }
    if (shouldWrite) await save(step.name, result, stage.versions);
  }
  console.log(stage.versions);
  if (verdicts.length > 0) console.log('\n### Targets, on the tuned server');
  return verdicts;
}

async function measure(stage: Stage, { part, seats, repeats }: Step): Promise<Result> {
  for (const seat of seats) await part.warmUp(stage, seat);
  const taken = new Map(seats.map((seat) => [seat, [] as Sample[]]));
  for (let repeat = 0; repeat < repeats; repeat++) {
    // Each repeat starts further down the list, so that a machine that drifts favours nobody.
    const first = (repeat * Math.max(1, Math.floor(seats.length / repeats))) % seats.length;
    for (const seat of [...seats.slice(first), ...seats.slice(0, first)]) {
      taken.get(seat)!.push(await part.sample(stage, seat));
    }
  }
  return {
    measures: summarize(part, taken).filter(({ rows }) => rows.length > 0),
    growth: [...taken]
      .map(([seat, samples]) => ({ ...seat, curves: samples.map(({ growth = [] }) => growth) }))
      .filter(({ curves }) => curves[0]!.length > 0),
  };
}
