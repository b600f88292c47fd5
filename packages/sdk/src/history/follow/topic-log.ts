import type { WorkflowStreamState } from '@temporalio/workflow-streams/workflow';
import type { Entry } from '../decode/entries.js';

/** A run's Workflow Stream as its history tells it: the same log, with the same offsets, that the run holds. */
export class TopicLog {
  state: WorkflowStreamState = { log: [], base_offset: 0, publisher_sequences: {}, publisher_last_seen: {} };

  get end(): number {
    return this.state.base_offset + this.state.log.length;
  }

  apply(entry: Entry): void {
    const {
      log,
      base_offset: base,
      publisher_sequences: sequences,
      publisher_last_seen: lastSeen,
    } = this.state;
    if (entry.type === 'opened' && entry.envelope.carried?.topics) {
      this.state = structuredClone(entry.envelope.carried.topics);
    } else if (entry.type === 'truncated') {
      log.splice(0, entry.offset - base);
      this.state.base_offset = entry.offset;
    } else if (entry.type === 'published') {
      const { publisher_id: publisher, sequence = 0, items } = entry;
      // A publisher sends a batch again when it did not hear that it arrived.
      if (publisher && sequence <= (sequences[publisher] ?? 0)) return;
      if (publisher) {
        sequences[publisher] = sequence;
        lastSeen[publisher] = entry.timeMs / 1_000;
      }
      for (const { topic, data } of items) log.push({ topic, data, offset: 0 });
    }
  }
}
