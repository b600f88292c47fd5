import { agent } from '@perdure/sdk/workflow';
import { z } from 'zod';
import { collect, ofType, uniqueId } from '../support/harness.js';
import { Account, FLAGGED, POISON } from './accounts.js';

export const INSTRUCTIONS = 'THE INSTRUCTIONS';

/** The start of a PNG of that width, which is all that a provider's check reads. */
export function png(pixels, bytes = 100) {
  const image = Buffer.alloc(bytes);
  image.write('89504e470d0a1a0a0000000d49484452', 'hex');
  image.writeUInt32BE(pixels, 16);
  image.writeUInt32BE(1, 20);
  return new Uint8Array(image);
}

export const withImage = (text, pixels) => [
  { type: 'text', text },
  { type: 'file', mediaType: 'image/png', data: png(pixels) },
];

export const prose = (bytes) => 'Some words. '.repeat(bytes / 12);

const OUTPUTS = {
  refund: 'refunded',
  medium: prose(6_000),
  large: prose(60_000),
  vast: `START ${prose(630_000)} END`,
  photo: png(100),
  largePhoto: png(100, 300_000),
  poster: png(9_000),
  poisoned: POISON,
  flagged: FLAGGED,
};

export const tools = [
  ...Object.entries(OUTPUTS).map(([name, output]) => ({ name, input: z.object({}), execute: () => output })),
  { name: 'guarded', input: z.object({}), needsApproval: true, execute: () => 'done' },
];

/** A session of an agent of its own. Changing `config` is a deploy. */
export function converse(app, family, config) {
  const account = new Account(family);
  const name = uniqueId('agent');
  const talk = {
    account,
    session: app.client().session(name, 'one'),
    config: {
      model: account.model,
      instructions: INSTRUCTIONS,
      tools: tools.map((tool) => tool.name),
      retry: { maxAttempts: 2, initialDelay: 0 },
      ...config,
    },
    /** Gives the turn's `reply` or its `error`, with its events. The model first does what is planned. */
    async say(message, ...plan) {
      account.plan = plan;
      return outcomeOf(await talk.session.send({ message }));
    },
  };
  app.runtime.registry.registerFactory(name, () => agent(name, talk.config));
  return talk;
}

export async function outcomeOf(turn) {
  const events = await collect(turn.stream());
  const setAside = ofType(events, 'set-aside').flatMap(({ reductions }) =>
    reductions.map(({ type }) => type),
  );
  return { events, setAside, ...(await turn.result().catch((error) => ({ error }))) };
}
