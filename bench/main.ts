// Runs the suites that are named on the command line, or all of them.
import { cpus, totalmem } from 'node:os';

const suites = {
  recovery: () => import('./suites/recovery.js'),
  'long-runs': () => import('./suites/long-runs.js'),
  tokens: () => import('./suites/tokens.js'),
  stopping: () => import('./suites/stopping.js'),
  'rate-limit': () => import('./suites/rate-limit.js'),
  evaluation: () => import('./suites/evaluation.js'),
};

const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(suites);
const unknown = wanted.filter((name) => !Object.hasOwn(suites, name));
if (unknown.length > 0) {
  console.error(`There is no suite ${unknown.join(', ')}. Choose from: ${Object.keys(suites).join(', ')}.`);
  process.exit(2);
}

console.log(
  `${cpus().length} × ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`,
);
for (const name of wanted) {
  console.log(`\n## ${name}`);
  const { default: run } = await suites[name as keyof typeof suites]();
  console.table(await run());
}
