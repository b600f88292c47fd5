import { agent } from '@perdure/sdk/workflow';
import { collect, ofType, uniqueId } from '../support/harness.js';
import { Account } from './accounts.js';
import { INSTRUCTIONS, tools } from './contents.js';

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
