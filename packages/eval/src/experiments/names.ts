import { randomBytes } from 'node:crypto';
import { REHEARSAL_PREFIX as PREFIX } from '@perdure/sdk/internal';

export const newExperimentId = (): string =>
  `${new Date().toISOString().slice(0, 10)}-${randomBytes(3).toString('hex')}`;

/** One variant's run of one case. Both count from the start of their lists: cases from 1, variants from 0. */
export type TrialKey = [position: number, variant: number];

/** An experiment's `key` is random, so that the experiments of several databases can share a Temporal namespace. */
export const queueOf = (key: string, role: 'driver' | 'trials'): string => `${PREFIX}${key}.${role}`;

export const isExperimentQueue = (taskQueue: string): boolean => taskQueue.startsWith(PREFIX);

/** An experiment that stopped, for its budget or an error, goes on in a new round. */
export const roundIdOf = (key: string, round: number): string => `${PREFIX}${key}.round${round}`;

export const trialIdOf = (roundId: string, [position, variant]: TrialKey): string =>
  `${roundId}.case${position}.variant${variant}`;

/** Takes the id of a trial, or of a run below one. */
export function parseTrialId(workflowId: string): { id: string; key: TrialKey; isRoot: boolean } | undefined {
  const [, id, position, variant, below] =
    /^(.*\.case(\d+)\.variant(\d+))((?:~\d+)*)$/.exec(workflowId) ?? [];
  return id ? { id, key: [Number(position), Number(variant)], isRoot: !below } : undefined;
}
