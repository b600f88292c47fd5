import { DefaultLogger, Runtime as TemporalRuntime } from '@temporalio/worker';

/** Temporal's default logs each change of a worker's state, and warns of a rate-limited model's queue. */
class QuietLogger extends DefaultLogger {
  override log(...[level, message, meta]: Parameters<DefaultLogger['log']>): void {
    if (!message.startsWith('No workflows registered')) super.log(level, message, meta);
  }
}

/** An app that installed Temporal's runtime itself keeps it. */
export function installTemporalRuntime(): void {
  try {
    // Each worker listens for signals itself, and only while it runs.
    TemporalRuntime.install({ logger: new QuietLogger('WARN'), shutdownSignals: [] });
  } catch {
    // It can be installed only once in a process.
  }
}
