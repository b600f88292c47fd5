import { setTimeout as sleep } from 'node:timers/promises';
import type { RunEvent } from '@perdure/sdk/client';
import type { View } from '../evidence.js';
import { Random } from '../random.js';
import type { Driver } from './driver.js';

/** Attaches a viewer from the start, one that comes late, and one that keeps dropping and changing clients. */
export function attachViewers(driver: Driver, id: string, onEvent?: (event: RunEvent) => void): void {
  for (const manner of ['early', 'late', 'dropping'] as const) {
    const view: View = { id, manner, events: [], resumes: 0 };
    driver.evidence.views.push(view);
    driver.spawn(`The ${manner} viewer of ${id}`, () =>
      watch(driver, view, manner === 'early' ? onEvent : undefined),
    );
  }
}

async function watch(
  { clients, evidence, plants }: Driver,
  view: View,
  onEvent?: (event: RunEvent) => void,
): Promise<void> {
  const { id, manner, events } = view;
  const random = new Random(`${evidence.plan.seed}/${id}/${manner}`);
  if (manner === 'late') await sleep(random.int(200, 5_000));

  for (let after: string | undefined; ; view.resumes++) {
    const client = manner === 'early' ? clients[0] : random.pick(clients);
    let left = manner === 'dropping' ? random.int(2, 20) : Infinity;
    for await (const event of client.getHandle(id).stream({ after })) {
      if (!plants.includes('ignored-reset') || event.type !== 'step-reset') events.push(event);
      onEvent?.(event);
      if (--left === 0) break;
    }
    if (left > 0) return;
    after = events.at(plants.includes('stale-cursor') ? -2 : -1)?.cursor;
    await sleep(random.int(0, 400));
  }
}
