import { existsSync } from 'node:fs';
import { relative } from 'node:path';
import type { Command } from 'commander';
import { GRPC, grpcCodeOf } from '../../connection/grpc.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import { fieldsOf } from '../../protocol/util/values.js';
import { readBundle } from '../../worker/bundling/bundle-file.js';
import { checkPackages } from '../doctor/check-packages.js';
import { checkLimits, checkRetention, checkVersion } from '../doctor/check-server.js';
import { failed, ok, skipped, type Verdict } from '../doctor/verdict.js';
import { type Cli, jsonOption } from '../program/cli.js';
import { CONFIG_FILE } from '../project/config.js';
import { bundlePathOf, settingsOf } from '../project/project.js';
import { loadProject } from '../project/user-code.js';
import { countPollers } from '../runs/pollers.js';
import { plural } from '../terminal/format.js';
import { styled } from '../terminal/output.js';

const REDIS_TIMEOUT_MS = 3_000;

const MARKS = { ok: styled('green', '✓'), failed: styled('red', '✗'), skipped: styled('dim', '-') };

/** Run in order. A check is skipped unless the check that it `needs` has passed. A check that throws has failed. */
const CHECKS: { name: string; needs?: string; run(cli: Cli): Verdict | Promise<Verdict> }[] = [
  { name: 'node', run: () => checkNode(process.versions.node) },
  { name: 'config', run: checkConfig },
  { name: 'packages', needs: 'config', run: ({ project }) => checkPackages(project.root) },
  { name: 'server', needs: 'config', run: checkServer },
  { name: 'namespace', needs: 'server', run: checkNamespace },
  { name: 'version', needs: 'namespace', run: async (cli) => checkVersion((await cli.connect()).backend) },
  { name: 'limits', needs: 'namespace', run: async (cli) => checkLimits((await cli.connect()).backend) },
  {
    name: 'retention',
    needs: 'namespace',
    run: async (cli) => checkRetention((await cli.connect()).backend),
  },
  { name: 'workers', needs: 'namespace', run: checkWorkers },
  { name: 'encryption', needs: 'namespace', run: checkEncryption },
  { name: 'redis', needs: 'config', run: checkRedis },
  { name: 'code', needs: 'config', run: checkCode },
  { name: 'bundle', needs: 'config', run: checkBundle },
];

export function addDoctor(program: Command, cli: Cli): void {
  program
    .command('doctor')
    .description(
      'Check Node, the settings, the packages, Temporal and its limits, the workers, the key, Redis and the bundle',
    )
    .addOption(jsonOption())
    .action(async () => {
      const checks: (Verdict & { name: string })[] = [];
      for (const { name, needs, run } of CHECKS) {
        const isBarred = checks.some((check) => check.name === needs && check.status !== 'ok');
        const verdict = isBarred
          ? skipped(`Needs the ${needs}.`)
          : await (async () => run(cli))().catch((error) => failed(messageOf(error)));
        checks.push({ name, ...verdict });
        const message = verdict.message.replaceAll('\n', `\n${' '.repeat(13)}`);
        if (!cli.wantsJson) cli.out.text(MARKS[verdict.status], ` ${name.padEnd(11)}${message}\n`);
      }
      cli.hasFailed = checks.some(({ status }) => status === 'failed');
      if (cli.wantsJson) cli.out.json({ ok: !cli.hasFailed, checks });
    });
}

function checkNode(version: string): Verdict {
  const [major = 0, minor = 0] = version.split('.').map(Number);
  return major > 20 || (major === 20 && minor >= 19)
    ? ok(version)
    : failed(`Node ${version} is too old. Install 20.19 or later.`);
}

function checkConfig({ project }: Cli): Verdict {
  settingsOf(project);
  return ok(project.file ?? `There is no ${CONFIG_FILE}, so the environment alone counts.`);
}

async function checkServer(cli: Cli): Promise<Verdict> {
  // A server that lacks the namespace is reachable all the same.
  await cli.connect().catch((error) => grpcCodeOf(error) === GRPC.notFound || Promise.reject(error));
  return ok(`${settingsOf(cli.project).connection.address}${cli.project.dev ? ', from "perdure dev"' : ''}`);
}

async function checkNamespace(cli: Cli): Promise<Verdict> {
  return ok((await cli.connect()).backend.settings.namespace);
}

async function checkWorkers(cli: Cli): Promise<Verdict> {
  const { backend } = await cli.connect();
  const { taskQueue } = backend.settings;
  const workers = await countPollers(backend, taskQueue);
  return workers > 0
    ? ok(`${plural(workers, 'worker')} on the task queue "${taskQueue}"`)
    : failed(
        `No worker polls the task queue "${taskQueue}". Run "perdure dev", or start a worker with that taskQueue.`,
      );
}

async function checkEncryption(cli: Cli): Promise<Verdict> {
  const { client, backend } = await cli.connect();
  for await (const { id } of client.list()) {
    await backend.history.assertReadable(id);
    break;
  }
  return backend.settings.cipher ? ok('On, and no key is missing for the latest run.') : skipped('Off.');
}

async function checkRedis({ project }: Cli): Promise<Verdict> {
  const url = project.env.PERDURE_REDIS_URL;
  if (!url) return skipped('Not configured. Tokens travel through Temporal.');
  const { Redis } = await import('ioredis');
  const timeouts = { connectTimeout: REDIS_TIMEOUT_MS, commandTimeout: REDIS_TIMEOUT_MS };
  const redis = new Redis(url, { ...timeouts, lazyConnect: true, retryStrategy: () => null });
  // The event has the cause, where the promise says only that the connection closed.
  let cause: unknown;
  redis.on('error', (error) => (cause ??= error));
  // The rest of the URL may hold a password.
  const { host } = new URL(url);
  try {
    await redis.connect();
    await redis.ping();
    return ok(host);
  } catch (error) {
    const problem = messageOf(cause ?? error) || fieldsOf(cause).code;
    return failed(`Redis at ${host} cannot be used (${problem}). Start it, or correct PERDURE_REDIS_URL.`);
  } finally {
    redis.disconnect();
  }
}

async function checkCode({ project }: Cli): Promise<Verdict> {
  if (!project.paths.workflows && !project.paths.runtime)
    return skipped('No workflows or runtime file is named.');
  const { catalog } = await loadProject(project);
  return ok(`It bundles, and has ${plural(catalog.names.length, 'valid definition')}.`);
}

async function checkBundle({ project, io }: Cli): Promise<Verdict> {
  const path = bundlePathOf(project);
  if (!existsSync(path)) return skipped('Not built. "perdure build" writes it for production.');
  await readBundle(path);
  return ok(`${relative(io.cwd, path)} is whole, and of this SDK version.`);
}
