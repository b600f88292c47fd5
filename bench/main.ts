// Runs the suites that are named on the command line, or all of them. Options go to the one suite that is named.
import { cpus, totalmem } from 'node:os';
import { UsageError } from './support/usage-error.js';

const suites = {
  recovery: () => import('./suites/recovery.js'),
  'long-runs': () => import('./suites/long-runs.js'),
  tokens: () => import('./suites/tokens.js'),
  stopping: () => import('./suites/stopping.js'),
  'rate-limit': () => import('./suites/rate-limit.js'),
  evaluation: () => import('./suites/evaluation.js'),
  memory: () => import('./suites/memory.js'),
  actions: () => import('./suites/actions.js'),
  facts: () => import('./suites/facts.js'),
  watched: () => import('./suites/watched.js'),
  'rolling-deploy': () => import('./suites/rolling-deploy.js'),
  peers: () => import('./suites/peers.js'),
};

const WITH_OPTIONS = ['watched', 'rolling-deploy', 'peers'];

function refuse(message: string): never {
  console.error(message);
  process.exit(2);
}

const args = process.argv.slice(2);
const firstOption = args.findIndex((arg) => arg.startsWith('-'));
const options = firstOption < 0 ? [] : args.splice(firstOption);
if (options.length > 0 && !WITH_OPTIONS.includes(args.join())) {
  refuse(`Options go to one suite. Name one of these before them: ${WITH_OPTIONS.join(', ')}.`);
}
const wanted = args.length > 0 ? args : Object.keys(suites);
const unknown = wanted.filter((name) => !Object.hasOwn(suites, name));
if (unknown.length > 0) {
  refuse(`There is no suite ${unknown.join(', ')}. Choose from: ${Object.keys(suites).join(', ')}.`);
}

console.log(
  `${cpus().length} × ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`,
);
for (const name of wanted) {
  console.log(`\n## ${name}`);
  const { default: run } = await suites[name as keyof typeof suites]();
  try {
    const rows = await run(options);
    if (rows.length > 0) console.table(rows);
  } catch (error) {
    if (error instanceof UsageError) refuse(error.message);
    throw error;
  }
}
