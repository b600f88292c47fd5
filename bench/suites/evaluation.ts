import { execFileSync } from 'node:child_process';
import { createWriteStream, readFileSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { initEvaluation } from '@perdure/eval';
import { createRuntime } from '@perdure/sdk';
import { benchRuntime } from '../support/agents.js';
import { startRig } from '../support/rig.js';

const CASES = 10_000;
const CASE_BYTES = 5_000;

/** A dataset from its file to its report, on the embedded database, with the memory in use on the way. */
export default async function evaluation() {
  await using rig = await startRig();
  const folder = await mkdtemp(join(tmpdir(), 'perdure-bench-'));
  rig.defer(() => rm(folder, { recursive: true }));
  const { datasets, experiments, close } = initEvaluation({ enabled: false, dbDir: folder });
  rig.defer(close);
  rig.provider.script('main', ({ last }) => last);

  setFlagsFromString('--expose-gc');
  const collectGarbage: () => void = runInNewContext('gc');
  const rows: object[] = [];
  let since = performance.now();
  function note(stage: string): void {
    const seconds = Math.round((performance.now() - since) / 100) / 10;
    collectGarbage();
    const { heapUsed, rss } = process.memoryUsage();
    const { pid } = JSON.parse(readFileSync(join(folder, 'host.json'), 'utf8'));
    const databaseBytes = Number(execFileSync('ps', ['-o', 'rss=', '-p', String(pid)])) * 1_024;
    const [heap, resident, database] = [heapUsed, rss, databaseBytes].map((bytes) => Math.round(bytes / 1e6));
    rows.push({ stage, seconds, 'heap, MB': heap, 'RSS, MB': resident, "database's RSS, MB": database });
    since = performance.now();
  }

  await pipeline(lines(), createWriteStream(join(folder, 'cases.jsonl')));
  await datasets.list();
  note('start');
  await datasets.import('large', join(folder, 'cases.jsonl'));
  note('imported');
  const report = await experiments.run({
    address: rig.address,
    runtime: createRuntime(benchRuntime(rig.provider.baseURL, () => {})),
    dataset: 'large',
    definition: 'leaf',
    variants: { current: {} },
    concurrency: 32,
    thresholds: { exact: { min: 1 } },
    onProgress: ({ finished }) =>
      void (finished > 0 && finished % (CASES / 5) === 0 && note(`${finished} scored`)),
  });
  if (!report.passed) throw new Error('Not every case was scored.');
  await report.writeJson(join(folder, 'report.json'));
  await report.writeHtml(join(folder, 'report.html'));
  note('reported');
  return rows;
}

function* lines(): Generator<string> {
  for (let number = 1; number <= CASES; number++) {
    const text = `${number}`.padEnd(CASE_BYTES / 2, ` word${number}`).trim();
    yield `${JSON.stringify({ input: text, expected: text })}\n`;
  }
}
