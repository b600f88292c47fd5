import { jsonSchema } from 'ai';

const anyObject = jsonSchema({ type: 'object' });

/**
 * Tools whose behaviour each test sets. `stubs.on(name, execute)` gives the calls that the tool gets from then on.
 *
 * @param policies Each tool's options, by name.
 */
export function stubTools(policies) {
  const behaviours = new Map();
  return {
    policies,
    tools: Object.entries(policies).map(([name, policy]) => ({
      name,
      description: `The ${name} tool`,
      input: anyObject,
      retry: { initialDelay: 0 },
      ...policy,
      execute: (input, call) => behaviours.get(name)(input, call),
    })),
    on(name, execute = (input) => input) {
      const calls = [];
      behaviours.set(name, (input, call) => {
        calls.push({ input, ...call });
        return execute(input, call);
      });
      return calls;
    },
  };
}
