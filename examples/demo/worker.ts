// The customer support worker, with what the demo needs to kill it at a known moment and to see what it ran.
import { createRuntime, createWorker, type Tool } from '@perdure/sdk';
import { type LanguageModelMiddleware, wrapLanguageModel } from 'ai';
import { script } from '../customer-support/script.js';
import { lookupOrder, refundOrder } from '../customer-support/tools.js';
import { chooseModel } from '../shared/model.js';
import type { Report } from './worker-process.js';

// The channel closes however the demo ends, so this process never outlives it.
const die = (): true => process.kill(process.pid, 'SIGKILL');
process.on('disconnect', die);
if (!process.connected) die();

const report = (message: Report): void => void process.send!(message);

const reporting = (tool: Tool): Tool => ({
  ...tool,
  execute(input, call) {
    report({ type: 'tool', name: tool.name });
    return tool.execute(input, call);
  },
});

/** Holds an answer after its first word. A fast model would otherwise finish before the kill lands. */
const stall: LanguageModelMiddleware = {
  async wrapStream({ doStream }) {
    const { stream, ...rest } = await doStream();
    const held = stream.pipeThrough(
      new TransformStream({
        async transform(part, controller) {
          controller.enqueue(part);
          if (part.type === 'text-delta' && part.delta) await new Promise(() => {});
        },
      }),
    );
    return { ...rest, stream: held };
  },
};

const { model, price } = chooseModel(script);
const middleware = process.argv.includes('--stall') ? [stall] : [];

const worker = await createWorker({
  runtime: createRuntime({
    models: { fast: { model: wrapLanguageModel({ model, middleware }), price } },
    tools: [lookupOrder, refundOrder].map(reporting),
  }),
  workflowsPath: new URL('../customer-support/workflows.ts', import.meta.url),
});
report({ type: 'ready' });
await worker.run();
