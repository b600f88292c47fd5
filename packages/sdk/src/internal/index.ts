// What @perdure/eval is built on. It is no public API: the two packages are released together, at one version.
export { contextOf } from '../client/client.js';
export { raceAbort } from '../connection/abort.js';
export type { Link } from '../connection/link.js';
export { assertOptions, settingChecks } from '../connection/settings.js';
export { awaitEnd } from '../history/await-end.js';
export { streamEvents } from '../history/stream-events.js';
export * as check from '../protocol/checks.js';
export { toMilliseconds } from '../protocol/duration.js';
export { fromErrorRecord, messageOf, toErrorRecord, withoutStack } from '../protocol/error-record.js';
export type { FinalStatus } from '../protocol/events.js';
export { parseRunId, runIdOf } from '../protocol/ids.js';
export { validate } from '../protocol/schema.js';
export { addSpend, NO_SPEND, type Spend, totalTokens } from '../protocol/usage.js';
export { pack, tagOf, toPlainJson, type Unchecked, unpack } from '../protocol/values.js';
