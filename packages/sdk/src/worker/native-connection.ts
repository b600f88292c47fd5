import { NativeConnection } from '@temporalio/worker';
import type { ResolvedSettings } from '../backend/settings.js';
import { installTemporalRuntime } from '../observability/temporal-runtime.js';
import { messageOf } from '../protocol/stored/error-record.js';

const API_KEY_INTERVAL_MS = 1_000;

/** The connection of Temporal's native core, over which a worker takes its tasks. */
export function connectNatively({
  connection: { apiKey, ...options },
  proxy,
}: ResolvedSettings): Promise<NativeConnection> {
  installTemporalRuntime();
  const basicAuth = proxy?.username
    ? { username: decodeURIComponent(proxy.username), password: decodeURIComponent(proxy.password) }
    : undefined;
  return NativeConnection.connect({
    ...options,
    apiKey: typeof apiKey === 'function' ? apiKey() : apiKey,
    proxy: proxy && { type: 'http-connect', targetHost: `${proxy.hostname}:${proxy.port || 80}`, basicAuth },
  });
}

/** The core takes no function as its key, so it is given the current key again and again. Returns what stops that. */
export function rotateApiKey(
  native: NativeConnection,
  { connection: { apiKey }, logger }: ResolvedSettings,
): () => void {
  if (typeof apiKey !== 'function') return () => {};
  let hasWarned = false;
  const timer = setInterval(async () => {
    try {
      await native.setApiKey(apiKey());
      hasWarned = false;
    } catch (error) {
      if (!hasWarned)
        logger.warn(`The apiKey function failed, so the worker keeps its last key: ${messageOf(error)}`);
      hasWarned = true;
    }
  }, API_KEY_INTERVAL_MS).unref();
  return () => clearInterval(timer);
}
