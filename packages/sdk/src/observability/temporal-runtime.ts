import { DefaultLogger, Runtime as TemporalRuntime, type TelemetryOptions } from '@temporalio/worker';
import { ConfigurationError } from '../protocol/errors/index.js';
import { messageOf } from '../protocol/stored/error-record.js';
import { REHEARSAL_PREFIX } from '../protocol/util/sandbox.js';

/** Temporal's default logs each change of a worker's state, and warns of a rate-limited model's queue. */
class QuietLogger extends DefaultLogger {
  override log(...[level, message, meta]: Parameters<DefaultLogger['log']>): void {
    // An experiment reports the failures of its runs itself.
    const isRehearsed = message === 'Workflow failed' && String(meta?.taskQueue).startsWith(REHEARSAL_PREFIX);
    if (!message.startsWith('No workflows registered') && !isRehearsed) super.log(level, message, meta);
  }
}

/** Kept, since Temporal ends its runtime with the last worker, and the next worker installs a new one. */
let metricsAddress: string | undefined;

/** An app that installed Temporal's runtime itself keeps it. */
export function installTemporalRuntime(): void {
  try {
    install(metricsAddress);
  } catch {
    // Temporal's runtime can be installed only once in a process.
  }
}

/** Has Temporal's native core serve its own metrics, which it can be told only as it starts. */
export function serveTemporalMetrics(host: string, port: number): void {
  const ip = host === 'localhost' ? '127.0.0.1' : host;
  const address = `${ip.includes(':') ? `[${ip}]` : ip}:${port}`;
  if (address === metricsAddress) return;
  try {
    install(address);
    metricsAddress = address;
  } catch (cause) {
    const remedy =
      (cause as Error).name === 'IllegalStateError'
        ? 'Call initObservability() before the first worker is created, or set telemetryOptions in your own Runtime.install().'
        : 'Give each process its own metrics.temporalPort, and an IP address as metrics.host.';
    throw new ConfigurationError(
      `Temporal's metrics cannot be served on ${address} (${messageOf(cause)}). ${remedy}`,
      { cause },
    );
  }
}

function install(bindAddress: string | undefined): void {
  const naming = { countersTotalSuffix: true, unitSuffix: true, useSecondsForDurations: true };
  const telemetryOptions: TelemetryOptions | undefined =
    bindAddress === undefined ? undefined : { metrics: { prometheus: { bindAddress, ...naming } } };
  // Each worker listens for signals itself, and only while it runs.
  TemporalRuntime.install({ logger: new QuietLogger('WARN'), shutdownSignals: [], telemetryOptions });
}
