// What earlier releases stored must open in this one.
import { expect, test } from 'vitest';
import { collect } from '../support/basics.js';
import { clientOver } from './archive.js';
import { archiveOf, byRun, recordingNames, SETTINGS } from './recordings.js';
import { plain, readAll } from './views.js';

test.for(recordingNames())('the recording "%s" reads as it did, also from its cursors', async (name) => {
  const archive = archiveOf(name);
  const client = clientOver(archive, SETTINGS);
  for (const [id, { events, ...rest }] of Object.entries(archive.runs)) {
    const now = await readAll(client.getHandle(id));
    // A later release may add fields.
    expect({ ...now, events: byRun(now.events) }).toMatchObject({ ...rest, events: byRun(events) });
    for (const [index, { cursor: after }] of events.entries()) {
      const later = plain(await collect(client.getHandle(id).stream({ after })));
      expect(byRun(later)).toMatchObject(byRun(events.slice(index + 1)));
    }
  }
});
