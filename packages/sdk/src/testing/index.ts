import '../connection/protobuf-roots.js';
export { createTestApp, type TestApp, type TestAppOptions } from './create-test-app.js';
export { type DevServer, type DevServerOptions, startDevServer } from './dev-server/start-dev-server.js';
export {
  type RecordedHistory,
  replayHistories,
  type ReplayOptions,
  type ReplayResult,
} from './replay-histories.js';
export {
  type ScriptedAnswer,
  type ScriptedModel,
  scriptedModel,
  type ScriptedRequest,
} from './scripted-model.js';
