// Runs before each test file. Files share a process, so that the packages load and warm up only once.
import { DefaultLogger, Runtime } from '@temporalio/worker';
import { vi } from 'vitest';

vi.unstubAllEnvs();
vi.restoreAllMocks();
// Support modules start apps and register hooks as they load, so each file loads them anew.
vi.resetModules();

try {
  // Many tests fail runs on purpose, and Temporal logs each as a warning.
  Runtime.install({ logger: new DefaultLogger('ERROR') });
} catch (error) {
  // Temporal ends its runtime with the last worker, so one is left over from a file that started none.
  if (error.name !== 'IllegalStateError') throw error;
}
