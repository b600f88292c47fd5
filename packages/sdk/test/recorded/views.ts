// What a recording holds beside its histories.
import { createFrontendHandler } from '@perdure/sdk/http';
import { toPlainJson } from '../../dist/protocol/util/values.js';
import { collect } from '../support/basics.js';
import { sse } from '../support/http.js';

export const plain = (value) => JSON.parse(JSON.stringify(toPlainJson(value)));

/** All that a user can read of a run. */
export async function readAll(run) {
  return plain({
    events: await collect(run.stream()),
    state: await run.getState(),
    result: await run.result().catch(({ name, message }) => ({ name, message })),
    messages: await run.messages().catch(({ name }) => name),
    topic: await collect(run.topic('log').subscribe()),
  });
}

/** The routes of the recorded chat. A stream is the list of its server-sent events, each `{ id, data }`. */
export function chatOf(client) {
  const handler = createFrontendHandler({ client, agent: 'host' });
  const call = (path, init) => handler.fetch(new Request(`http://localhost/api/chat${path}`, init));
  return {
    async post(message) {
      const body = JSON.stringify({ id: 'recorded', trigger: 'submit-message', messages: [message] });
      const headers = { 'content-type': 'application/json' };
      return collect(sse(await call('', { method: 'POST', headers, body })));
    },
    resume: async (cursor) =>
      collect(sse(await call('/recorded/stream', { headers: { 'last-event-id': cursor } }))),
    snapshot: async () => (await call('/recorded')).json(),
  };
}
