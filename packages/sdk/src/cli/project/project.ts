import { join } from 'node:path';
import { type ResolvedSettings, resolveSettings, type Settings } from '../../backend/settings.js';
import { type Config, loadConfig } from './config.js';
import { devFiles, type DevState, readDevState } from './dev-state.js';

export interface Project extends Config {
  /** The `perdure dev` that commands talk to. */
  dev?: Pick<DevState, 'address' | 'namespace'>;
}

export const namesServer = ({ env }: Config): boolean =>
  Boolean(env.TEMPORAL_ADDRESS || env.TEMPORAL_PROFILE);

/** A server that the user has named wins over a running `perdure dev`. */
export function openProject(cwd: string, env: NodeJS.ProcessEnv): Project {
  const config = loadConfig(cwd, env);
  const dev = namesServer(config) ? undefined : readDevState(config.root);
  return dev ? onDevServer(config, dev) : config;
}

export function onDevServer(config: Config, dev: NonNullable<Project['dev']>): Project {
  if (config.env.PERDURE_PAYLOAD_URL) return { ...config, dev };
  const PERDURE_PAYLOAD_DIR = config.env.PERDURE_PAYLOAD_DIR || devFiles(config.root).payloads;
  return { ...config, dev, env: { ...config.env, PERDURE_PAYLOAD_DIR } };
}

export function settingsOf({ env, dev }: Project, given: Settings = {}): ResolvedSettings {
  const settings = resolveSettings(given, env);
  // Credentials and TLS are for some other server.
  return dev ? { ...settings, connection: { address: dev.address }, namespace: dev.namespace } : settings;
}

export function bundlePathOf({ root, paths }: Project): string {
  return paths.bundle ?? join(root, 'dist', 'perdure-bundle.js');
}
