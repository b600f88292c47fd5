import { agent } from '@perdure/sdk/workflow';
import { isStepCount, streamText } from 'ai';
import { expect } from 'vitest';
import { collect, uniqueId } from './harness.js';

globalThis.AI_SDK_LOG_WARNINGS = false;

const MAX_STEPS = 50;

/** Ids that repeat from one model to the next, for the packages that make up their own. */
export function countedIds() {
  let count = 0;
  return () => `id${++count}`;
}

/** Registers an agent that holds its own model and tools, and starts it. */
export function startAgent(app, config, input = { message: 'Hello' }) {
  const definition = agent(uniqueId('agent'), { maxSteps: MAX_STEPS, retry: { maxAttempts: 1 }, ...config });
  app.runtime.registry.register(definition);
  return app.client().start(definition, { input });
}

/**
 * Holds one conversation under plain `streamText` and one under Perdure, and requires that the provider
 * gets the same requests. Each is the `message`, and then a second turn on top of the first one's messages.
 *
 * @param setUp Called once for each side. Gives `{ model, requests }` with the script at its start.
 * @param answer What to say to a provider's request for approval.
 */
export async function expectSameRequests(
  app,
  setUp,
  { message = 'Hello', messages = [], answer = { approved: true }, ...config } = {},
) {
  const sides = [];
  for (const turn of [plainTurn, durableTurn]) {
    const { model, requests } = setUp();
    const first = await turn({ ...config, model }, { message, messages }, answer, app);
    await turn({ ...config, model }, { message: 'And then?', messages: first.messages }, answer, app);
    sides.push({ ...first, requests: requests() });
  }
  const [plain, durable] = sides;
  expect(durable.requests.map(onTheWire)).toEqual(plain.requests.map(onTheWire));
  // The order of keys counts too, since providers cache prompts by their prefix.
  const texts = ({ requests }) => requests.map(({ body }) => JSON.stringify(body));
  expect(texts(durable)).toEqual(texts(plain));
  return { ...durable, bodies: durable.requests.map(({ body }) => body), plain };
}

const onTheWire = ({ body, headers }) => ({ body, headers });

async function plainTurn({ settings, maxSteps = MAX_STEPS, ...config }, input, answer) {
  const messages = [...input.messages, { role: 'user', content: input.message }];
  const steps = [];
  for (;;) {
    const errors = [];
    const result = streamText({
      ...config,
      ...settings,
      messages,
      allowSystemInMessages: true,
      maxRetries: 0,
      stopWhen: isStepCount(maxSteps),
      onError: ({ error }) => void errors.push(error),
    });
    await result.consumeStream();
    if (errors.length > 0) throw errors[0];
    steps.push(...(await result.steps));
    messages.push(...(await result.responseMessages));
    const asked = steps.at(-1).content.filter(({ type }) => type === 'tool-approval-request');
    if (asked.length === 0) return { messages, steps };
    const content = asked.map(({ approvalId, toolCall: { providerExecuted } }) => ({
      type: 'tool-approval-response',
      approvalId,
      providerExecuted,
      ...answer,
    }));
    messages.push({ role: 'tool', content });
  }
}

async function durableTurn(config, input, answer, app) {
  const run = await startAgent(app, config, input);
  const events = await collect(answering(run, answer));
  return { run, events, result: await run.result(), messages: await run.messages() };
}

/** A run's events. Each request for approval among them gets this answer. */
export async function* answering(run, { approved = true, reason } = {}) {
  for await (const event of run.stream()) {
    yield event;
    if (event.type !== 'approval-request') continue;
    await (approved ? run.approve(event.approvalId) : run.deny(event.approvalId, { reason }));
  }
}

/** The content of each answer, as it was recorded. */
export const answersIn = (events) =>
  events
    .filter(({ type, kind }) => type === 'step-finish' && kind === 'model')
    .map(({ output }) => output.content);

/** What a viewer has of each answer: the deltas since the last reset, joined by part. */
export function shownParts(events) {
  const steps = new Map();
  for (const { type, kind, stepId, part, delta } of events) {
    if (type === 'step-reset' || (type === 'step-start' && kind === 'model')) steps.set(stepId, []);
    if (type.endsWith('-delta'))
      (steps.get(stepId)[part] ??= { type: type.slice(0, -6), text: '' }).text += delta;
  }
  return [...steps.values()].map((parts) => parts.filter(Boolean));
}
