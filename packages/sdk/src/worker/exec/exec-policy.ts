import { realpath, stat } from 'node:fs/promises';
import { delimiter, isAbsolute, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { envCheck, type ExecRequest } from '../../protocol/api/exec.js';
import { ExecNotAllowedError, ExecStartError } from '../../protocol/errors/index.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import * as check from '../../protocol/util/checks.js';

/** What `ctx.exec` may do on this worker. */
export interface ExecPolicy {
  /** Names to find on the worker's `PATH`, or absolute paths. A program may be given any arguments. */
  allow: readonly string[];
  /** The default `cwd`, and the folder that any other must be within. By default the worker's own. */
  root?: string | URL;
  /** Variables that every command gets, and workflow code cannot change. They are not recorded. */
  env?: Record<string, string>;
  /** How much is kept of stdout, and of stderr. @default 256_000 */
  maxOutputBytes?: number;
  /** For all the files of one `capture` together. @default 50_000_000 */
  maxArtifactBytes?: number;
}

export const execPolicyCheck = check.shape(
  {
    allow: check.listOf(
      check.must(
        "a program's name or its absolute path",
        (value) => !check.name(value)[0] && (isAbsolute(value as string) || !(value as string).includes('/')),
      ),
    ),
    root: check.must(
      'a path or a file URL',
      (value) => typeof value === 'string' || (value instanceof URL && value.protocol === 'file:'),
    ),
    env: envCheck,
    maxOutputBytes: check.count,
    maxArtifactBytes: check.count,
  },
  ['allow'],
);

const INHERITED = ['HOME', 'LANG', 'LC_ALL', 'TMPDIR', 'TZ', 'USER'];

/** Variables by which the loader, a shell or a common runtime is made to run other code. */
const RESERVED = new RegExp(
  `^(${[
    '(.*_)?PATH|HOME|XDG_.*|PERDURE_.*',
    'LD_.*|DYLD_.*|GLIBC_TUNABLES|LOCPATH|OPENSSL_.*',
    'SHELL|ENV|BASH.*|SHELLOPTS|PS4|IFS|CDPATH|ZDOTDIR|EDITOR|VISUAL|.*PAGER|.*ASKPASS',
    'NODE_(?!ENV$).*|NPM_CONFIG_.*|PYTHON(?!UNBUFFERED$).*|PERL.*|RUBY.*|CLASSPATH|.*JAVA.*_OPTIONS',
    'GIT_(?!AUTHOR_|COMMITTER_).*',
  ].join('|')})$`,
  'i',
);

export interface Command {
  cmd: string;
  args: readonly string[];
  /** With no symbolic link in it. */
  cwd: string;
  env: Record<string, string>;
}

/** The command as it will be started. Throws unless the policy allows all of it. */
export async function admit(policy: ExecPolicy, request: ExecRequest): Promise<Command> {
  const { cmd, args = [], env = {} } = request;
  if (!policy.allow.includes(cmd)) {
    throw new ExecNotAllowedError(
      cmd,
      `the worker allows ${policy.allow.join(', ') || 'no command'}. ` +
        `Allow it with createRuntime({ exec: { allow: [${JSON.stringify(cmd)}] } }).`,
    );
  }
  const reserved = Object.keys(env).find(
    (name) => RESERVED.test(name) || Object.hasOwn(policy.env ?? {}, name),
  );
  if (reserved) {
    throw new ExecNotAllowedError(
      cmd,
      `workflow code may not set ${reserved}. Set it in the worker's exec.env.`,
    );
  }
  if (process.platform === 'win32')
    throw new ExecStartError(cmd, 'Windows has no process groups. Run the worker on Linux, macOS or WSL.');

  const { root: given = '.' } = policy;
  const root = await folderAt(cmd, given instanceof URL ? fileURLToPath(given) : given);
  const cwd = await folderAt(cmd, resolve(root, request.cwd ?? '.'));
  if (!isWithin(root, cwd)) {
    throw new ExecNotAllowedError(
      cmd,
      `its cwd ${cwd} is outside ${root}. Choose a folder within it, or change the worker's exec.root.`,
    );
  }
  const inherited = INHERITED.flatMap((name) => (process.env[name] ? [[name, process.env[name]]] : []));
  const PATH = searchPath(policy.env?.PATH ?? process.env.PATH);
  return { cmd, args, cwd, env: { ...Object.fromEntries(inherited), ...env, ...policy.env, PATH } };
}

export function isWithin(folder: string, path: string): boolean {
  return relative(folder, path).split('/')[0] !== '..';
}

/** A relative or empty entry would be looked up in `cwd`, which workflow code chooses. */
function searchPath(path = ''): string {
  return path.split(delimiter).filter(isAbsolute).join(delimiter) || '/usr/bin:/bin';
}

async function folderAt(cmd: string, path: string): Promise<string> {
  try {
    if (!(await stat(path)).isDirectory()) throw new Error('it is a file');
    return await realpath(path);
  } catch (error) {
    throw new ExecStartError(cmd, `${path} is no folder to run in (${messageOf(error)}). Create it first.`);
  }
}
