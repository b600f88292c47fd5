import { setTimeout as sleep } from 'node:timers/promises';
import { audit } from '../rolling/audit.js';
import { answer } from '../rolling/jobs.js';
import { Load } from '../rolling/load.js';
import { buildCommit, builtCopy, RELEASED_COMMIT, ROOT } from '../rolling/release.js';
import { type Surroundings, Version } from '../rolling/version.js';
import { readOptions } from '../support/options.js';
import { percentile, rigOn } from '../support/rig.js';
import { startChosenServer } from '../support/servers.js';

/** Replaces the workers of the last release with this checkout's under load, and fails if any run does. */
export default async function rollingDeploy(args: string[]) {
  const options = readOptions(args, {
    seconds: 30,
    lanes: 2,
    from: RELEASED_COMMIT,
    built: undefined as string | undefined,
    server: undefined as string | undefined,
  });
  const checkout = options.built === undefined ? buildCommit(options.from) : builtCopy(options.built);
  await using rig = await rigOn(
    await startChosenServer(options.server, {
      limits: 'production',
      // So that sessions and services also continue as new from one version to the other.
      dynamicConfig: { 'limit.historyCount.suggestContinueAsNew': 150 },
    }),
  );
  rig.provider.script('main', answer);

  const problems: string[] = [];
  const toolCalls: string[] = [];
  const surroundings: Surroundings = {
    address: rig.address,
    providerUrl: rig.provider.baseURL,
    onToolCall: (key) => toolCalls.push(key),
    onProblem: (problem) => problems.push(problem),
  };
  await using released = new Version('released', checkout, surroundings);
  await using current = new Version('new', ROOT, surroundings);
  const [first, second, ...clients] = await Promise.all([
    released.startWorker(),
    released.startWorker(),
    released.startClient(),
    current.startClient(),
  ]);

  const load = new Load(clients, surroundings.onProblem);
  /** A phase is a change of workers, and the time after it. */
  async function phase<Result>(name: string, change: () => Promise<Result>): Promise<Result> {
    console.log(`${process.uptime().toFixed(0).padStart(4)} s  ${name}`);
    load.phase = name;
    const result = await change();
    load.park();
    await sleep(options.seconds * 1_000);
    return result;
  }

  await phase('two released workers', async () => load.start(options.lanes));
  const early = await phase('one of each', async () => {
    const worker = await current.startWorker();
    await first.stop();
    return worker;
  });
  // Until the next one is up, the released worker is offered the runs that the new one had.
  await phase('the new one restarts', () => early.stop().then(() => current.startWorker()));
  await phase('two new workers', () => current.startWorker().then(second.stop));
  await load.finish();

  const { executions, handOvers, failedTasks, problems: ends } = await audit(rig.address);
  problems.push(...ends);
  if (!handOvers['released → new']) problems.push('No execution went from a released worker to a new one.');
  const repeated = toolCalls.length - new Set(toolCalls).size;
  console.log({ executions, handOvers, failedTasks, toolCalls: toolCalls.length, repeated });
  for (const problem of problems) console.error(`FAILED: ${problem}`);
  if (problems.length > 0) process.exitCode = 1;
  else console.log('No run failed.');
  return [...load.timesMs].map(([name, times]) => ({
    phase: name,
    jobs: times.length,
    'p50, ms': percentile(times, 0.5),
    'max, ms': percentile(times, 1),
  }));
}
