import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { LIMITS } from './limits.js';
import type { DevServerOptions } from './options.js';
import { LOOPBACK, type Ports } from './ports.js';

export interface Command {
  file: string;
  args: string[];
  env: NodeJS.ProcessEnv;
}

const TUNING = {
  // The stock 20 polls a second put a floor of 50 ms under every activity.
  'history.transferProcessorMaxPollRPS': 2000,
  'system.enableActivityEagerExecution': true,
};
const NO_VERSION_CHECK = { 'frontend.enableServerVersionCheck': false };
const NO_NEWS_FLAG = '--ui-disable-news-fetch';
const HELP_TIMEOUT_MS = 30_000;

/** The command that runs a dev server on loopback, with all that would call out switched off. */
export async function serverCommand(file: string, ports: Ports, options: DevServerOptions): Promise<Command> {
  const args = ['server', 'start-dev', '--ip', LOOPBACK, '--port', String(ports.grpc)];
  if (ports.ui === undefined) {
    args.push('--headless');
  } else {
    args.push('--ui-ip', LOOPBACK, '--ui-port', String(ports.ui));
    if (await knowsFlag(file, NO_NEWS_FLAG)) args.push(NO_NEWS_FLAG);
  }
  if (options.metricsPort !== undefined) args.push('--metrics-port', String(options.metricsPort));
  if (options.dbFile !== undefined) args.push('--db-filename', options.dbFile);
  for (const [name, type] of Object.entries(options.searchAttributes ?? {})) {
    args.push('--search-attribute', `${name}=${type}`);
  }

  const config = {
    ...NO_VERSION_CHECK,
    ...(options.tuned === false ? {} : TUNING),
    ...LIMITS[options.limits ?? 'dev'],
    ...options.dynamicConfig,
  };
  for (const [key, value] of Object.entries(config)) {
    args.push('--dynamic-config-value', `${key}=${JSON.stringify(value)}`);
  }
  return { file, args, env: serverEnvironment() };
}

/** This process's `TEMPORAL_*` variables describe some other server, and may hold its API key. */
function serverEnvironment(): NodeJS.ProcessEnv {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('TEMPORAL_'));
  return { ...Object.fromEntries(inherited), TEMPORAL_VERSION_CHECK_DISABLED: '1' };
}

/** A CLI that the user installed may be older than the flag, and would refuse to start with it. */
async function knowsFlag(file: string, flag: string): Promise<boolean> {
  try {
    const { stdout } = await promisify(execFile)(file, ['server', 'start-dev', '--help'], {
      env: serverEnvironment(),
      timeout: HELP_TIMEOUT_MS,
      killSignal: 'SIGKILL',
      windowsHide: true,
    });
    return stdout.includes(flag);
  } catch {
    // Keep the flag when in doubt. If the CLI is broken, starting it says so with its output.
    return true;
  }
}
