import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@perdure/sdk/client';
import type { Call } from '../plan.js';
import { PATIENCE_MS, type World } from '../stage/world.js';

export interface Driver extends World {
  /** They share nothing, as two API servers would. */
  clients: [Client, Client];
  calls: Map<string, Call>;
  /** The scripts whose runs have ended. */
  ended: Set<string>;
  /** Runs something in the background. The chaos run waits for it, and notes it if it throws. */
  spawn(name: string, work: () => Promise<unknown>): void;
}

const PASSING = ['ConnectionError', 'DeliveryTimeoutError', 'AskTimeoutError'];

export const mayHaveGotThrough = (error: unknown): boolean => PASSING.includes((error as Error).name);

/** Repeats a call for as long as Perdure says that it may not have got through, as an application would. */
export async function persist<Result>(call: (isRepeat: boolean) => Promise<Result>): Promise<Result> {
  const deadline = Date.now() + PATIENCE_MS;
  for (let isRepeat = false; ; isRepeat = true) {
    try {
      return await call(isRepeat);
    } catch (error) {
      if (!mayHaveGotThrough(error) || Date.now() > deadline) throw error;
      await sleep(250);
    }
  }
}
