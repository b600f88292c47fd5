import { proxySinks, type Sinks, workflowInfo } from '@temporalio/workflow';
import { RUN_END_SINK } from '../../protocol/util/sandbox.js';

/** Writes nothing to history. The worker hears of it just before the end is recorded, and maybe twice. */
export function announceEnd(runId: string): void {
  if (!workflowInfo().unsafe.isReplayingHistoryEvents) proxySinks<Sinks>()[RUN_END_SINK]!.runEnd!(runId);
}
