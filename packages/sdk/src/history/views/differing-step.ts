import type { StepInfo } from '../../protocol/api/events.js';
import { stepIdOf } from '../../protocol/stored/ids.js';
import type { Entry } from '../decode/entries.js';
import { stepInfoOf } from '../decode/to-event.js';
import type { Tails } from '../follow/tails.js';
import type { ExecutionAddress, HistoryEvent } from '../source/history-source.js';

/**
 * The recorded step at which a replay went another way. Temporal's message names an event, a local
 * activity, or the id or the type of an activity or a child.
 */
export async function differingStep(
  tails: Tails,
  execution: ExecutionAddress,
  message: string,
): Promise<StepInfo | undefined> {
  const recorded = /of scheduled event '(.*?)' does not match/.exec(message)?.[1];
  const sequence = Number(/LocalActivity\((\d+)\)/.exec(message)?.[1]);
  let eventId = Number(/HistoryEvent\(id: (\d+)/.exec(message)?.[1]);
  let lastEventId = 0;
  for await (const event of tails.source.backwards(execution)) {
    lastEventId ||= Number(event.eventId);
    if (sequence === sequenceOf(event)) eventId = Number(event.eventId);
    if (eventId || !sequence) break;
  }

  const isIt = (entry: Entry): boolean => {
    if (!('step' in entry)) return false;
    // An event that is no step's, such as the check of a tool's input, prepares the step that follows.
    if (eventId) return entry.place[0] >= eventId;
    if (entry.type === 'attempt-start') return entry.attemptId === recorded;
    const { kind, name, number } = entry.step;
    return kind === 'run' && (name === recorded || stepIdOf(execution.workflowId, number) === recorded);
  };
  const entry = (await tails.upTo(execution, lastEventId)).entries.find(isIt);
  return entry && 'step' in entry ? stepInfoOf(entry.step, execution.workflowId) : undefined;
}

/** Temporal's core writes this part of a local activity's marker itself, past any codec. */
function sequenceOf({ markerRecordedEventAttributes: marker }: HistoryEvent): number | undefined {
  const data = marker?.markerName === 'core_local_activity' && marker.details?.data?.payloads?.[0]?.data;
  return data ? JSON.parse(Buffer.from(data).toString()).seq : undefined;
}
