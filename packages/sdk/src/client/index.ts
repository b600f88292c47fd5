import '../connection/protobuf-roots.js';
export type { EncryptionOptions } from '../connection/cipher.js';
export { filePayloadStore } from '../connection/file-payload-store.js';
export type { PayloadStore } from '../connection/payload-codec.js';
export type { Settings } from '../backend/settings.js';
export type { TopicItem } from '../history/index.js';
export type { Logger } from '../protocol/util/logger.js';
export * from '../protocol/index.js';
export { MemoryStreamBus } from '../stream/memory-stream-bus.js';
export { RedisStreamBus } from '../stream/redis-stream-bus.js';
export type { RedisStreamBusOptions } from '../stream/redis-target.js';
export { pipeStreamToResponse, type SseOptions } from '../stream/sse.js';
export type { StreamBus } from '../stream/stream-bus.js';
export { type Client, type ClientOptions, createClient, type SessionOptions } from './client.js';
export type { AttributeFilter, ListOptions, RunSummary } from './operations/list-runs.js';
export type { RunHandle, StreamOptions, Topic } from './run-handle.js';
export type {
  ScheduleDescription,
  ScheduleHandle,
  ScheduleOverlap,
  ScheduleSummary,
} from './schedule-handle.js';
export type { ScheduleOptions, Schedules } from './schedules.js';
export type { StartOptions } from './operations/start-run.js';
export type { SendOptions, Session } from './session.js';
export type { ServiceRef, ServiceState } from './service-ref.js';
