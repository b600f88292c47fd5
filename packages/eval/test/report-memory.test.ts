import { join } from 'node:path';
import { PassThrough, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setImmediate } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { Output } from '@perdure/sdk/internal/cli';
import { expect, it } from 'vitest';
import { tempDir } from '../../sdk/test/support/basics.js';
import { buildReport } from '../src/report/report.js';
import { drawReport } from '../src/report/terminal/draw-report.js';
import { experimentOf, resultsOf } from './support/results.js';

async function drawn(report) {
  const stream = new PassThrough();
  await drawReport(report, new Output(stream, {}));
  return text(stream.end());
}

it('holds neither the cases nor their long texts, in any form of the report', async () => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const heap = () => (collect(), process.memoryUsage().heapUsed);
  const start = heap();
  const growth = [];
  // 60 MB in all. Each is worse than the last, so each is among the most telling for a while.
  const report = await buildReport(experimentOf(300), async function* () {
    for (let index = 0; index < 300; index++) {
      const [result] = resultsOf([[300, 299 - index]]);
      result.trials.new.output = Buffer.alloc(200_000, `${index} `).toString();
      yield result;
    }
    await setImmediate();
    growth.push(heap() - start);
  });
  await report.writeJson(
    new Writable({ write: (_chunk, _encoding, done) => void setImmediate().then(done) }),
  );
  await report.writeHtml(join(tempDir(), 'report.html'));
  await drawn(report);
  expect(growth.length).toBeGreaterThanOrEqual(4);
  expect(Math.max(...growth)).toBeLessThan(15e6);
});
