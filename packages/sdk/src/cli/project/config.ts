import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { ConfigurationError } from '../../protocol/errors/index.js';
import * as check from '../../protocol/util/checks.js';
import { LIMITS } from '../../testing/dev-server/limits.js';
import { readEnv } from '../files/read-env.js';
import { readJson } from '../files/read-json.js';

export const CONFIG_FILE = 'perdure.config.json';

/** Each setting of the file stands in for a variable. Secrets have none, since the file is committed. */
const VARIABLES = {
  address: 'TEMPORAL_ADDRESS',
  namespace: 'TEMPORAL_NAMESPACE',
  taskQueue: 'TEMPORAL_TASK_QUEUE',
  redisUrl: 'PERDURE_REDIS_URL',
  payloadDir: 'PERDURE_PAYLOAD_DIR',
  payloadUrl: 'PERDURE_PAYLOAD_URL',
} as const;

const STORE_VARIABLES = [VARIABLES.payloadDir, VARIABLES.payloadUrl];
const namesStore = (env: NodeJS.ProcessEnv): boolean => STORE_VARIABLES.some((name) => env[name]);

const PATHS = ['workflows', 'runtime', 'options', 'bundle'] as const;

type ConfigFile = Partial<Record<keyof typeof VARIABLES | (typeof PATHS)[number], string>> &
  Pick<Config, 'devLimits'>;

const filled = check.must('text that is not empty', (value) => typeof value === 'string' && value !== '');
const configCheck = check.shape({
  ...Object.fromEntries([...PATHS, ...Object.keys(VARIABLES)].map((key) => [key, filled])),
  devLimits: check.oneOf(...Object.keys(LIMITS)),
});

export interface Config {
  /** The folder of the config file, or else the folder where the search began. */
  root: string;
  file?: string;
  /** Absolute. */
  paths: Partial<Record<(typeof PATHS)[number], string>>;
  /** The given variables, over those of `.env` in the root, over the file's settings. */
  env: NodeJS.ProcessEnv;
  /** The limits of the server that `perdure dev` starts. */
  devLimits?: keyof typeof LIMITS;
}

/** Finds the nearest config file from `cwd` upward. Having none is no error. It changes nothing in `given`. */
export function loadConfig(cwd: string, given: NodeJS.ProcessEnv): Config {
  const file = findUp(resolve(cwd));
  const root = file ? dirname(file) : resolve(cwd);
  const values = file ? readConfig(file) : {};

  const env = { ...given };
  // An empty variable counts as unset, as it does for the SDK.
  const dotenv = readEnv(join(root, '.env'));
  // A store of either kind wins over the other kind too.
  if (namesStore(env)) for (const name of STORE_VARIABLES) delete dotenv[name];
  for (const [name, value] of Object.entries(dotenv)) env[name] ||= value;
  if (namesStore(env)) Object.assign(values, { payloadDir: undefined, payloadUrl: undefined });
  // A profile is the environment's way to name a server.
  if (env.TEMPORAL_PROFILE) Object.assign(values, { address: undefined, namespace: undefined });
  for (const [key, name] of Object.entries(VARIABLES)) {
    const value = values[key as keyof ConfigFile];
    if (value) env[name] ||= value;
  }
  if (env.PERDURE_PAYLOAD_DIR)
    env.PERDURE_PAYLOAD_DIR = resolve(given.PERDURE_PAYLOAD_DIR ? cwd : root, env.PERDURE_PAYLOAD_DIR);

  const paths = Object.fromEntries(PATHS.map((key) => [key, values[key] && resolve(root, values[key])]));
  return { root, file, paths, env, devLimits: values.devLimits };
}

function findUp(folder: string): string | undefined {
  const file = join(folder, CONFIG_FILE);
  if (existsSync(file)) return file;
  return dirname(folder) === folder ? undefined : findUp(dirname(folder));
}

function readConfig(file: string): ConfigFile {
  const values = readJson(file);
  const issues = configCheck(values);
  if (issues.length > 0) throw new ConfigurationError(`In ${file}, ${check.describeIssues(issues)}.`);
  return values as ConfigFile;
}
