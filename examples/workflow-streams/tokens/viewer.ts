import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import type { RunEvent } from '@perdure/sdk/client';

/** Does what a page would do with an `EventSource`. Gives the text that is on screen in the end. */
export async function view(url: string): Promise<string> {
  const response = await fetch(url);
  let screen = '';

  for await (const line of createInterface(Readable.fromWeb(response.body!))) {
    if (!line.startsWith('data: ')) continue;
    const event: RunEvent = JSON.parse(line.slice('data: '.length));

    if (event.type === 'text-delta') {
      screen += event.delta;
      process.stdout.write(event.delta);
    }
    if (event.type === 'attempt-failure') console.log(`\n[attempt ${event.attempt}: ${event.error.message}]`);
    if (event.type === 'step-reset') {
      screen = '';
      console.log('[screen cleared]');
    }
  }
  return screen;
}
