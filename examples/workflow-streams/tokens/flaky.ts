import { setTimeout } from 'node:timers/promises';
import { wrapLanguageModel } from 'ai';

type Model = Parameters<typeof wrapLanguageModel>[0]['model'];

/** The same model, slowed down enough to watch. Its first answer breaks off after a few tokens. */
export function flaky(model: Model): Model {
  let tokens = 0;
  return wrapLanguageModel({
    model,
    middleware: {
      async wrapStream({ doStream }) {
        const { stream, ...rest } = await doStream();
        const faultyLine = new TransformStream({
          async transform(part, controller) {
            if (part.type === 'text-delta') {
              await setTimeout(60);
              if (++tokens === 8) throw new Error('The connection dropped');
            }
            controller.enqueue(part);
          },
        });
        return { ...rest, stream: stream.pipeThrough(faultyLine) };
      },
    },
  });
}
