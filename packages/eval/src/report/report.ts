import { randomUUID } from 'node:crypto';
import { mkdir, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { check, fieldsOf } from '@perdure/sdk/internal';
import type { CaseResult, ExperimentInfo } from '../experiments/results.js';
import { renderPage } from './html/page.js';
import { jsonChunks } from './json.js';
import { summarize } from './summarize.js';
import type { Summary } from './summary.js';
import { assertThresholds, checkThresholds, type Thresholds } from './thresholds.js';

export interface Report {
  readonly summary: Summary;
  /** The experiment is completed, and every threshold holds. */
  readonly passed: boolean;
  /** Reads every case's result anew, so the database must still be open. The two writers do the same. */
  cases(): AsyncIterable<CaseResult>;
  /**
   * `{ version: 1, summary, cases }`, with every case in full.
   * A file is replaced whole or not at all, and its folder is made. A stream is left open.
   */
  writeJson(target: string | NodeJS.WritableStream): Promise<void>;
  /** One page that needs no other file, with the 200 most telling cases. It is written as `writeJson` writes. */
  writeHtml(path: string): Promise<void>;
}

const pathCheck = check.must('the path of a file', (value) => typeof value === 'string' && value !== '');
const targetCheck = check.must(
  'the path of a file, or a writable stream',
  (value) => pathCheck(value).length === 0 || typeof fieldsOf(value).write === 'function',
);

/** @param cases Called once for the summary, and again for each form of the report. */
export async function buildReport(
  experiment: ExperimentInfo,
  cases: () => AsyncIterable<CaseResult>,
  thresholds: Thresholds = {},
): Promise<Report> {
  assertThresholds(thresholds, experiment.metrics, experiment.variants);
  const variants = await summarize(experiment, cases());
  const checks = checkThresholds(thresholds, experiment, variants);
  const hasRun = experiment.status === 'completed' && variants.every(({ runs }) => runs.completed > 0);
  const passed = hasRun && checks.every((each) => each.passed);
  const summary = { experiment, variants, checks, passed };
  return {
    summary,
    passed,
    cases: () => cases(),
    async writeJson(target) {
      check.assertInput('writeJson()', targetCheck, target);
      if (typeof target === 'string') await writeAtomically(target, jsonChunks(summary, cases()));
      else await pipeline(jsonChunks(summary, cases()), target, { end: false });
    },
    async writeHtml(path) {
      check.assertInput('writeHtml()', pathCheck, path);
      await writeAtomically(path, await renderPage(summary, cases()));
    },
  };
}

/** Makes the folder. Whoever reads the path sees the old file or the whole new one. */
async function writeAtomically(path: string, content: string | AsyncIterable<string>): Promise<void> {
  await mkdir(dirname(path), { recursive: true });
  const draft = join(dirname(path), `.${randomUUID()}.tmp`);
  try {
    await writeFile(draft, content);
    await rename(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
}
