// The entry of the engine's own bundle, which is built with the package: all that a user's bundle may leave out.
// Each loads on its first use, as it would within one bundle.
const modules: Record<string, () => unknown> = {
  '@perdure/sdk/workflow': () => require('../index.js'),
  '@perdure/sdk/dispatcher': () => require('./dispatcher.js'),
  '@temporalio/common': () => require('@temporalio/common'),
  '@temporalio/workflow': () => require('@temporalio/workflow'),
  '@temporalio/workflow/lib/global-overrides.js': () =>
    require('@temporalio/workflow/lib/global-overrides.js'),
  '@temporalio/workflow/lib/worker-interface.js': () =>
    require('@temporalio/workflow/lib/worker-interface.js'),
};

export = modules;
