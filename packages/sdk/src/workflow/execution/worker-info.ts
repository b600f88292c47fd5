import { WORKER_INFO, type WorkerInfo } from '../../protocol/util/sandbox.js';

export function workerInfo(): WorkerInfo {
  const given = (globalThis as { [WORKER_INFO]?: WorkerInfo })[WORKER_INFO];
  return given ?? { factBytes: Infinity, idBytes: Infinity, handOverMs: 0, models: [] };
}
