import { createClient, HistoryExpiredError } from '@perdure/sdk/client';
import { createFrontendHandler } from '@perdure/sdk/http';
import { scriptedModel } from '@perdure/sdk/testing';
import { agent } from '@perdure/sdk/workflow';
import { expect, test } from 'vitest';
import {
  collect,
  expire,
  fileApp,
  rejection,
  restlessServer,
  temporalAt,
  uniqueId,
} from '../support/harness.js';
import { serve, textsOf } from '../support/http.js';

const { address } = await restlessServer(40);
const echo = agent('echo', { model: scriptedModel(({ message }) => `re ${message}`) });
const app = await fileApp({ address, agents: [echo] });
/** It has read nothing before the history expires. */
const late = await createClient({ address, taskQueue: app.taskQueue });
const api = `${await serve(createFrontendHandler({ client: late, agent: echo }))}/api/chat`;

// The real server has archival on, and so answers for an expired execution otherwise than the dev server.
test('a chat whose first execution has expired is still served, and goes on', async () => {
  await using client = late;
  const id = uniqueId('chat');
  const session = app.client().session(echo, id);
  const temporal = temporalAt(address);
  const executions = new Set();
  const turns = [];
  while (executions.size < 2) {
    expect(turns.length).toBeLessThan(20);
    turns.push(await session.send(`m${turns.length}`));
    await turns.at(-1).result();
    executions.add((await temporal.workflow.getHandle(session.workflowId).describe()).runId);
  }
  await expire(session.workflowId, [...executions][0], temporal);

  const response = await fetch(`${api}/${id}`);

  expect(response.status).toBe(200);
  expect(textsOf((await response.json()).messages)).toEqual(turns.flatMap((_, n) => [`m${n}`, `re m${n}`]));
  expect(await rejection(collect(client.getHandle(turns[0].id).stream()))).toBeInstanceOf(
    HistoryExpiredError,
  );
  expect((await (await client.session(echo, id).send('more')).result()).reply).toBe('re more');
});
