import { fixture, PRICE } from './harness.js';
import { stubTools } from './stubs.js';

/** The models and tools of fixtures/steering.ts. Its relays delegate once, and then repeat what they heard. */
export function steeringOptions(provider) {
  provider.script('relay', ({ step, last }, reply) =>
    step === 0 ? reply.call('down', { message: last }).finish() : `<${last}>`,
  );
  const stubs = stubTools({
    work: {},
    quick: { local: true },
    tidy: { retry: { maxAttempts: 1 } },
    flaky: { retry: { maxAttempts: 2, initialDelay: 0 } },
    once: { retry: { maxAttempts: 1 } },
    refund: { needsApproval: ({ cents }) => cents > 100 },
    urgent: { needsApproval: true, approvalTimeout: 100 },
  });
  const models = Object.fromEntries(
    ['main', 'relay'].map((name) => [name, { model: provider.model(name), price: PRICE }]),
  );
  return { stubs, options: { workflowsPath: fixture('steering.ts'), models, tools: stubs.tools } };
}
