import { inspect } from 'node:util';
import { isAttributeName, isReservedAttribute } from '../../protocol/api/search-attributes.js';
import { DevServerError } from '../../protocol/errors/index.js';
import { LIMITS } from './limits.js';

const ATTRIBUTE_TYPES = ['Keyword', 'KeywordList', 'Text', 'Int', 'Double', 'Bool', 'Datetime'] as const;

export interface DevServerOptions {
  /** The gRPC port. Default: a free one. */
  port?: number;
  /** Serves the Web UI: `true` on a free port, a number on that port. Default: `false`. */
  ui?: boolean | number;
  /** Serves the server's Prometheus metrics on this port, among them the `action` count that Temporal Cloud bills. */
  metricsPort?: number;
  /** A SQLite file that keeps state across restarts; its folder is created. Default: state is in memory. */
  dbFile?: string;
  /** Lifts the stock server's floor of 50 ms per activity, and allows eager activities. Default: `true`. */
  tuned?: boolean;
  /**
   * `'production'` applies the stricter of Temporal Cloud's and a stock cluster's limits, such as a memo of
   * 40 KB, so that what would fail there fails here. Default: `'dev'`, the dev server's own.
   */
  limits?: 'dev' | 'production';
  /** Temporal dynamic config values. They win over the tuning and the limits. */
  dynamicConfig?: Record<string, string | number | boolean>;
  /** Search attributes to register, each with its type. */
  searchAttributes?: Record<string, (typeof ATTRIBUTE_TYPES)[number]>;
  /** Hears of downloads, and of a server that stops by itself. Default: writes to stderr. */
  log?: (message: string) => void;
}

/** Refuses what the Temporal CLI would misread or report obscurely. */
export function checkOptions({
  port,
  ui,
  metricsPort,
  dbFile,
  limits,
  dynamicConfig = {},
  searchAttributes = {},
}: DevServerOptions): void {
  if (port !== undefined && !isPort(port)) {
    refuse('port', port, 'Give a whole number from 1 to 65535, or leave it out for a free port.');
  }
  if (ui !== undefined && typeof ui !== 'boolean' && !isPort(ui)) {
    refuse('ui', ui, 'Give a port from 1 to 65535, or true for a free port.');
  }
  if (port !== undefined && port === ui) {
    refuse('ui', ui, 'The server itself uses that port. Give another, or true for a free port.');
  }
  if (metricsPort !== undefined && !isPort(metricsPort)) {
    refuse('metricsPort', metricsPort, 'Give a whole number from 1 to 65535.');
  }
  if (dbFile !== undefined && (typeof dbFile !== 'string' || dbFile === '')) {
    refuse('dbFile', dbFile, 'Give the path of a file, or leave it out to keep state in memory.');
  }
  if (limits !== undefined && !Object.keys(LIMITS).includes(limits)) {
    refuse('limits', limits, "Give 'production' or 'dev', and set single limits in dynamicConfig.");
  }
  for (const [name, type] of Object.entries(searchAttributes)) {
    if (!isAttributeName(name) || isReservedAttribute(name)) {
      refuse(
        'searchAttributes',
        name,
        "Give a name of letters, digits, _, . and -, and not one of Temporal's own.",
      );
    }
    if (!ATTRIBUTE_TYPES.includes(type)) {
      refuse(`searchAttributes["${name}"]`, type, `Give one of ${ATTRIBUTE_TYPES.join(', ')}.`);
    }
  }
  for (const [key, value] of Object.entries(dynamicConfig)) {
    if (typeof value !== 'string' && typeof value !== 'boolean' && !Number.isFinite(value)) {
      refuse(`dynamicConfig["${key}"]`, value, 'Give a string, a finite number or a boolean.');
    }
  }
}

function isPort(value: number): boolean {
  return Number.isInteger(value) && value >= 1 && value <= 65_535;
}

function refuse(option: string, value: unknown, remedy: string): never {
  throw new DevServerError(`The dev server's ${option} option cannot be ${inspect(value)}. ${remedy}`);
}
