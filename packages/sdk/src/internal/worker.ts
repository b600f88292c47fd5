// What the experiments of @perdure/eval need of a worker. It is no public API.
import '../connection/protobuf-roots.js';
export { writeBundle } from '../worker/bundling/bundle-file.js';
export { openApp } from '../worker/create-app.js';
export { bundleFor, loadProgram, type Program, workerChecks } from '../worker/create-worker.js';
export { type RegisteredModel, registerModel } from '../worker/models/model-entry.js';
export type { ModelChanges, Rehearsal, RehearsedStep } from '../worker/activities/rehearsal.js';
export { makeRuntime, partsOf } from '../worker/registry/runtime.js';
