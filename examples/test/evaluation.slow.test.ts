import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { tempDir } from '../../packages/sdk/test/support/harness.js';
import { startScript } from './support.js';

test(
  'example:eval catches the planted regression and pays no refund, as do the two scripts',
  { timeout: 360_000 },
  async () => {
    const folder = tempDir();
    const env = { TEMPORAL_ADDRESS: inject('address'), PERDURE_EVAL_DB_DIR: folder };
    const { code, stdout } = await startScript('example:eval', env, [join(folder, 'report.html')]).ended;
    const [production, experiment] = stdout.split('3. Replaying');
    expect([code, production.match(/Paying back/g).length]).toEqual([0, 2]);
    expect(experiment).toMatch(
      /✓ shorter[^]*✗ friendlier: trajectory is 0.385 worse[^]*During the experiment: 0/,
    );
    expect(experiment).not.toContain('Paying back');
    expect(readFileSync(join(folder, 'report.html'), 'utf8')).toContain('refundOrder');

    const built = await startScript('eval:build-dataset', env, ['support', '--definition', 'supportAgent'])
      .ended;
    expect(built.stdout).toBe('✓ support@2 has 13 cases.\n');
    const gate = await startScript('eval:run', env, ['examples/evaluation/experiment.ts']).ended;
    expect([gate.code, gate.stdout]).toEqual([
      1,
      expect.stringContaining('friendlier: trajectory is 0.385 worse'),
    ]);
    expect(gate.stdout).not.toContain('Paying back');
  },
);
