import { createClient } from '@perdure/sdk/client';
import { createFrontendHandler } from '@perdure/sdk/http';
import { scriptedModel } from '@perdure/sdk/testing';
import { agent } from '@perdure/sdk/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { expire, fileApp, restlessServer, temporalAt } from '../support/harness.js';
import { Page, plain, serve, textsOf } from '../support/http.js';

const { address } = await restlessServer(40);
const echo = agent('echo', { model: scriptedModel(({ message }) => `re ${message}`) });
const app = await fileApp({ address, agents: [echo] });

/** One that has read nothing yet. */
async function freshHandler() {
  const client = await createClient({ address, taskQueue: app.taskQueue });
  onTestFinished(() => client.close());
  return createFrontendHandler({ client, agent: echo });
}

test('a chat is read and resumed the same through continue-as-new, and when its first history has expired', async () => {
  const api = `${await serve(createFrontendHandler({ client: app.client(), agent: echo }), onTestFinished)}/api/chat`;
  const page = new Page({ api });
  const temporal = temporalAt(address);
  const { workflowId } = app.client().session(echo, page.id);
  const executions = new Set();
  for (let turn = 0; turn < 12; turn++) {
    await page.sendMessage({ text: `m${turn}` });
    executions.add((await temporal.workflow.getHandle(workflowId).describe()).runId);
    const late = new Page({ api, id: page.id, messages: page.messages.slice(0, -1) });
    await late.resumeStream();
    expect(plain(late.messages)).toEqual(plain(page.messages));
  }
  expect(executions.size).toBeGreaterThan(2);
  expect((await (await freshHandler()).getSnapshot(page.id)).messages).toEqual(plain(page.messages));

  await expire(workflowId, [...executions][0], temporal);
  const { messages } = await (await freshHandler()).getSnapshot(page.id);
  expect([textsOf(messages), messages.map(({ id }) => id)]).toEqual([
    page.texts,
    page.messages.map(({ id }) => id),
  ]);
  expect([messages[1].metadata, messages.at(-1)]).toEqual([undefined, plain(page.lastMessage)]);
});
