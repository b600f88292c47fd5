import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { DefinitionError } from '../../protocol/errors/index.js';
import { agent, workflow } from '../../workflow/index.js';
import { createRuntime } from './runtime.js';

const echo = { name: 'echo', input: z.object({}), execute: () => 1 };

test.each([
  [() => workflow('', () => 1), /name must be a name/],
  [() => workflow('a'), /run is required/],
  [() => workflow('a', () => 1, { input: {} }), /input must be a Standard Schema/],
  [() => agent('a', { model: 'm', instruction: 'x' }), /instruction is not one of model, instructions/],
  [() => agent('a', { model: [] }), /model must be/],
  [
    () => agent('a', { model: 'm', retry: { initialDelay: 'soon' } }),
    /retry\.initialDelay must be milliseconds/,
  ],
  [() => createRuntime({ models: { m: {} } }), /model "m" is not valid/],
  [() => createRuntime({ tools: [echo, echo] }), /Two tools are named "echo"/],
  [() => createRuntime({ tools: [{ ...echo, name: 'has space' }] }), /name must be a name of 1 to 64/],
  [() => createRuntime({ tools: [{ ...echo, local: true, retry: { maxAttempts: 1 } }] }), /is local/],
])('a bad definition throws where it is written: %s', (define, message) => {
  expect(define).toThrow(DefinitionError);
  expect(define).toThrow(message);
});

describe('a mistake in the settings is found at start-up', () => {
  test.each([
    [{ 'my/shop': { command: 'shop' } }, 'letters, digits'],
    [{ shop: {} }, 'command is required'],
    [{ shop: { url: 'shop.example' } }, 'url must be an http or https URL'],
    [{ shop: { url: 'http://127.0.0.1/mcp', command: 'shop' } }, 'command is not one of'],
    [
      { shop: { url: 'http://127.0.0.1/mcp', headers: { authorization: undefined } } },
      'headers.authorization must be a string',
    ],
    [{ shop: { command: 'shop', local: true } }, 'local is not one of'],
  ])('%j', (mcp, message) => {
    expect(() => createRuntime({ mcp })).toThrow(message);
  });
});
