import { scriptedModel } from '@perdure/sdk/testing';
import { agent } from '@perdure/sdk/workflow';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { fileApp, uniqueId } from '../support/harness.js';

const app = await fileApp({});
const input = z.object({ n: z.number() });

/** One answer makes three calls. Gives what the model was told of each, and the session's state. */
async function callThrice(execute, { state, asDelegates } = {}) {
  const calling = (name, inputs) =>
    scriptedModel((request) =>
      request.toolResults.length > 0
        ? 'Done'
        : { toolCalls: inputs(request).map((each) => ({ name, input: each })) },
    );
  const tools = [{ name: 'act', input, execute }];
  const helper = agent(uniqueId(), {
    model: calling('act', ({ message }) => [{ n: Number(message) }]),
    tools,
  });
  const definition = agent(uniqueId(), {
    model: calling('act', () => [1, 2, 3].map((n) => (asDelegates ? { message: String(n) } : { n }))),
    ...(asDelegates ? { delegates: [{ name: 'act', description: 'Act', fn: helper }] } : { tools }),
  });
  app.runtime.registry.register(definition);
  const session = app.client().session(definition, 'one');
  await (await session.send({ message: 'Go', state })).result();
  const { content } = (await session.messages()).find(({ role }) => role === 'tool');
  return { outputs: content.map(({ output }) => output), state: await session.state() };
}

test("an object with toJSON in a tool's output is what that gives", async () => {
  class Decimal {
    toJSON() {
      return '9.99';
    }
  }
  const { outputs } = await callThrice(() => ({
    total: new Decimal(),
    lines: [{ toJSON: () => new Decimal() }],
  }));
  expect(outputs[0]).toEqual({ type: 'json', value: { total: '9.99', lines: ['9.99'] } });
});

const append = ({ n }, call) => call.setState({ cart: [...(call.state?.cart ?? []), n] });

test.for([
  ['tools', append, { state: { cart: [0] } }, [0, 1, 2, 3]],
  ['tools, where there was no state,', append, {}, [1, 2, 3]],
  [
    'tools that change it in place',
    ({ n }, call) => (call.state.cart.push(n), call.setState(call.state)),
    { state: { cart: [] } },
    [1, 2, 3],
  ],
  ['delegates', append, { state: { cart: [0] }, asDelegates: true }, [0, 1, 2, 3]],
])('the items that %s append to a list side by side are all kept', async ([, execute, options, cart]) => {
  expect((await callThrice(execute, options)).state.cart.toSorted()).toEqual(cart);
});

test('changes to different fields of one object are all kept', async () => {
  const set = ({ n }, call) => call.setState({ stock: { ...call.state.stock, [n]: n } });
  expect((await callThrice(set, { state: { stock: { 0: 0 } } })).state).toEqual({
    stock: { 0: 0, 1: 1, 2: 2, 3: 3 },
  });
});

test('each call whose change would undo another gets an error', async () => {
  const count = (_, call) => (call.setState({ count: call.state.count + 1 }), 'counted');
  const { outputs, state } = await callThrice(count, { state: { count: 0 } });
  expect(state).toEqual({ count: 1 });
  const error = { type: 'error-text', value: expect.stringMatching(/another call changed "count".*counted/) };
  expect(outputs.filter(({ type }) => type === 'error-text')).toEqual([error, error]);
});

test('two calls that make the same change within a list do not pass for one', async () => {
  const more = (_, call) => (
    call.setState({ cart: [{ quantity: call.state.cart[0].quantity + 1 }] }),
    'added'
  );
  const { outputs } = await callThrice(more, { state: { cart: [{ quantity: 1 }] } });
  expect(outputs.filter(({ value }) => value === 'added')).toHaveLength(1);
});

test('calls that set a field without reading the state take turns', async () => {
  const { outputs, state } = await callThrice(({ n }, call) => (call.setState({ last: n }), 'set'));
  expect(outputs.map(({ value }) => value)).toEqual(['set', 'set', 'set']);
  expect([1, 2, 3]).toContain(state.last);
});
