import { hostname } from 'node:os';
import { defaultPayloadConverter } from '@temporalio/common';
import proto from '@temporalio/proto';
import { resolveSettings } from '../../dist/backend/settings.js';
import { Client } from '../../dist/client/client.js';
import { convertersFor } from '../../dist/connection/data-converter.js';
import { HistoryReader } from '../../dist/history/index.js';
import { MemoryStreamBus } from '../../dist/stream/memory-stream-bus.js';

const { HistoryEvent } = proto.temporal.api.history.v1;
const CLOSED = 2;
const NOT_FOUND = { code: 5, details: '', metadata: {} };

/** An event as JSON, without the stacks and the host name of the machine that it ran on. */
export function toArchived(event) {
  const scrub = (key, value) => {
    if (key === 'stack' || key === 'stackTrace') return undefined;
    if (typeof value === 'string') return value.replaceAll(`@${hostname()}`, '@host');
    if (value?.metadata?.encoding !== btoa('json/plain')) return value;
    const json = JSON.stringify(JSON.parse(Buffer.from(value.data, 'base64').toString()), scrub);
    return { ...value, data: Buffer.from(json).toString('base64') };
  };
  return JSON.parse(JSON.stringify(HistoryEvent.toObject(event, { bytes: String, longs: String }), scrub));
}

export const historiesOf = ({ executions }) =>
  executions.map(({ workflowId, runId, events }) => ({
    workflowId,
    runId,
    history: { events: events.map((event) => HistoryEvent.fromObject(event)) },
  }));

/** A client that reads an archive's histories, oldest first, where it would ask a server. */
export function clientOver(archive, options) {
  const histories = historiesOf(archive);
  function find({ workflowId, runId }) {
    const found = histories.findLast(
      (each) => each.workflowId === workflowId && (!runId || each.runId === runId),
    );
    if (!found) throw Object.assign(new Error('No such execution.'), NOT_FOUND);
    return found;
  }
  const workflowService = {
    async describeWorkflowExecution({ execution }) {
      const {
        workflowId,
        runId,
        history: { events },
      } = find(execution);
      const { workflowType: type, taskQueue } = events[0].workflowExecutionStartedEventAttributes;
      const info = {
        execution: { workflowId, runId },
        historyLength: events.length,
        status: CLOSED,
        type,
        taskQueue: taskQueue.name,
      };
      return { workflowExecutionInfo: info };
    },
    getWorkflowExecutionHistory: async ({ execution, historyEventFilterType: closeOnly }) => ({
      history: { events: find(execution).history.events.slice(closeOnly ? -1 : 0) },
    }),
    getWorkflowExecutionHistoryReverse: async ({ execution }) => ({
      history: { events: find(execution).history.events.toReversed() },
    }),
  };
  const temporal = {
    workflowService,
    options: { namespace: 'default', loadedDataConverter: { payloadConverter: defaultPayloadConverter } },
    withAbortSignal: (_, call) => call(),
    withDeadline: (_, call) => call(),
  };
  const settings = resolveSettings(options, {});
  const { payloads } = convertersFor(settings);
  return new Client({
    settings,
    temporal,
    payloads,
    history: new HistoryReader(temporal, payloads, new MemoryStreamBus()),
  });
}
