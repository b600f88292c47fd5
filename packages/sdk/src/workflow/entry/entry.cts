// The bundle's entry. It is CommonJS because its exports are known only once the workflows file has loaded.
import type * as Dispatcher from './dispatcher.js';

const { createWorkflowsModule }: typeof Dispatcher = require('./dispatcher.js');

export = createWorkflowsModule(() => require('__perdure_workflows'));
