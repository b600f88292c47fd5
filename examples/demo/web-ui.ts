import { createInterface } from 'node:readline';
import type { DevServer } from '@perdure/sdk/testing';

/** Prints the link to a run in Temporal's Web UI. In a terminal, keeps the demo's own server up for it. */
export async function offerWebUi(server: DevServer | undefined, runId: string): Promise<void> {
  const namespace = encodeURIComponent(process.env.TEMPORAL_NAMESPACE || 'default');
  const path = `/namespaces/${namespace}/workflows/${encodeURIComponent(runId)}`;

  if (!server) {
    const host = process.env.TEMPORAL_ADDRESS!.replace(/:\d+$/, '');
    console.log(`\nWeb UI: http://${host}:8233${path}`);
    console.log("That is Temporal's usual port. If your Web UI is elsewhere, use the same path there.");
    return;
  }

  console.log(`\nWeb UI: ${server.uiUrl}${path}`);
  if (!process.stdin.isTTY || !process.stdout.isTTY) {
    console.log('The server stops now. Run the demo in a terminal to keep it up and open the link.');
    return;
  }
  console.log('The server stays up so that you can open the link. Press Enter to stop it.');
  for await (const _line of createInterface({ input: process.stdin })) break;
  process.stdin.destroy();
}
