import { writeFileSync } from 'node:fs';
import { constants } from 'node:os';
import { resolve } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { judge } from './checks/index.js';
import { type Bus, BUSES, makePlan } from './plan.js';
import { type Plant, PLANTS } from './plants.js';
import { report } from './report.js';
import { runChaos } from './run.js';

const TIME_LIMIT_MS = 15 * 60_000;

function wholeNumber(text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number, such as 1.');
}

const plantHelp = Object.entries(PLANTS).map(
  ([name, { check, does }]) => `  ${name.padEnd(18)}${does}; fails ${check}`,
);
const options = new Command('npm run chaos --')
  .description("Runs agents, sessions and services under faults, and checks Perdure's guarantees.")
  .option('--seed <number>', 'decides the workload and the faults', wholeNumber, 1)
  .option('--short', 'a small workload, and each fault once')
  .addOption(new Option('--bus <name>', 'what carries the tokens').choices(BUSES).default('redis'))
  .addOption(
    new Option('--plant <names...>', 'builds in defects that checks must find').choices(Object.keys(PLANTS)),
  )
  .option('--evidence <file>', "writes the ledgers, events and workers' log as JSON")
  .addHelpText('after', `\nPlants:\n${plantHelp.join('\n')}`)
  .parse()
  .opts<{ seed: number; short?: boolean; bus: Bus; plant?: Plant[]; evidence?: string }>();

// These would point workers and clients at servers other than the run's own.
for (const name of Object.keys(process.env)) {
  if (/^(TEMPORAL_|PERDURE_(REDIS_URL|PAYLOAD_|ENCRYPTION_KEY))/.test(name)) delete process.env[name];
}
// Exiting ends every process of the run.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const)
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
setTimeout(() => {
  console.error(`The chaos run did not end within ${TIME_LIMIT_MS / 60_000} minutes.`);
  process.exit(1);
}, TIME_LIMIT_MS);

const say = (news: string): void => console.log(`${process.uptime().toFixed(0).padStart(4)} s  ${news}`);
const plan = makePlan(options.seed, options.short ? 'short' : 'full', options.bus);
const { evidence, log } = await runChaos(plan, options.plant ?? [], say);
if (options.evidence)
  writeFileSync(resolve(process.env.INIT_CWD ?? '', options.evidence), JSON.stringify({ ...evidence, log }));
const verdicts = judge(evidence);
const failed = Object.entries(verdicts).flatMap(([name, { violations }]) =>
  violations.length > 0 ? name : [],
);
console.log(report(evidence, verdicts));
say(`Seed ${options.seed}: ${failed.length > 0 ? `FAILED ${failed.join(', ')}` : 'every check passed'}`);
process.stdout.write('', () => process.exit(failed.length > 0 ? 1 : 0));
