import { expect, test } from 'vitest';
import { CHECKS, judge } from './checks/index.js';
import { emptyEvidence } from './evidence.js';
import { makePlan } from './plan.js';

const SEED = 1;

test('a seed decides the plan', () => {
  expect(makePlan(7, 'full')).toEqual(makePlan(7, 'full'));
  expect(makePlan(7, 'full').waves).not.toEqual(makePlan(8, 'full').waves);
});

test('no check passes on empty evidence', () => {
  const verdicts = judge(emptyEvidence(makePlan(SEED, 'short')));
  for (const name of Object.keys(CHECKS)) expect(verdicts[name].violations, name).not.toEqual([]);
});
