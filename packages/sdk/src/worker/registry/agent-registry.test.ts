import { expect, test } from 'vitest';
import { AgentNotFoundError, DefinitionError } from '../../protocol/errors/index.js';
import { agent, workflow } from '../../workflow/index.js';
import { AgentRegistry } from './agent-registry.js';

const context = { env: { region: 'eu' }, sessionId: 's', runId: 'r' };
const fixed = agent('support', { model: 'm' });

test('a factory wins in resolve(), and get() gives only the static agent', () => {
  const registry = new AgentRegistry().register(fixed);
  expect(registry.resolve('support', context)).toBe(fixed);
  registry.registerFactory('support', ({ env }) => agent('support', { model: env.region }));
  registry.registerFactory('billing', () => fixed);
  expect(registry.resolve('support', context).config.model).toBe('eu');
  expect([registry.get('support'), registry.get('billing')]).toEqual([fixed, undefined]);
  expect(registry.getRegisteredTypes()).toEqual(['support', 'billing']);
});

test('unregister() removes both kinds, and clear() everything', () => {
  const registry = new AgentRegistry().register(fixed).registerFactory('support', () => fixed);
  expect([registry.unregister('support'), registry.has('support'), registry.unregister('support')]).toEqual([
    true,
    false,
    false,
  ]);
  registry.register(fixed).clear();
  expect(registry.getRegisteredTypes()).toEqual([]);
});

test('an unknown type names the known ones', () => {
  const resolve = () => new AgentRegistry().register(fixed).resolve('toString', context);
  expect(resolve).toThrow(new AgentNotFoundError('toString', ['support']));
});

test('a second agent of one name, a workflow and a promise are refused', () => {
  const registry = new AgentRegistry().register(fixed).registerFactory('late', async () => fixed);
  expect(() => registry.register(agent('support', { model: 'other' }))).toThrow(DefinitionError);
  expect(() => registry.register(workflow('w', () => 1))).toThrow(/belongs in the workflows file/);
  expect(() => registry.resolve('late', context)).toThrow(/not as a promise/);
});
