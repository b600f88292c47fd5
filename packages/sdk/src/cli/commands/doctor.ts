import { existsSync } from 'node:fs';
import { relative } from 'node:path';
import type { Command } from 'commander';
import { GRPC, grpcCodeOf } from '../../connection/grpc.js';
import { S3PayloadStore } from '../../connection/s3-payload-store.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import { probeRedis } from '../../stream/redis-probe.js';
import { readBundle } from '../../worker/bundling/bundle-file.js';
import { checkLimits, checkRetention, checkVersion } from '../doctor/check-server.js';
import { failed, ok, skipped, type Verdict } from '../doctor/verdict.js';
import { type Cli, jsonOption } from '../program/cli.js';
import { CONFIG_FILE } from '../project/config.js';
import { bundlePathOf, settingsOf } from '../project/project.js';
import { splitTemporalVersion } from '../project/temporal-copies.js';
import { loadProject } from '../project/user-code.js';
import { countPollers } from '../runs/pollers.js';
import { plural } from '../terminal/format.js';
import { styled } from '../terminal/output.js';

const S3_TIMEOUT_MS = 10_000;

const MARKS = { ok: styled('green', '✓'), failed: styled('red', '✗'), skipped: styled('dim', '-') };

/** Run in order. A check is skipped unless the check that it `needs` has passed. A check that throws has failed. */
const CHECKS: { name: string; needs?: string; run(cli: Cli): Verdict | Promise<Verdict> }[] = [
  { name: 'node', run: () => checkNode(process.versions.node) },
  { name: 'config', run: checkConfig },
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
  { name: 's3', needs: 'config', run: checkS3 },
  { name: 'code', needs: 'config', run: checkCode },
  { name: 'bundle', needs: 'config', run: checkBundle },
  { name: 'install', needs: 'config', run: checkInstall },
];

export function addDoctor(program: Command, cli: Cli): void {
  program
    .command('doctor')
    .description(
      'Check Node, the settings, Temporal and its limits, the workers, the key, Redis, S3 and the bundle',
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
  return url ? ok(await probeRedis(url)) : skipped('Not configured. Tokens travel through Temporal.');
}

async function checkS3({ project }: Cli): Promise<Verdict> {
  const { payloadStore: store } = settingsOf(project);
  if (!(store instanceof S3PayloadStore)) return skipped('Not configured.');
  await store.load();
  const context = { abortSignal: AbortSignal.timeout(S3_TIMEOUT_MS) };
  await store.retrieve(context, await store.store(context, [{ data: Buffer.from('perdure doctor') }]));
  return ok(`${store.url} can be written and read.`);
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

function checkInstall({ project }: Cli): Verdict {
  const version = splitTemporalVersion(project.root);
  if (!version) return ok('No Temporal packages of the app conflict.');
  return failed(
    `The app's own Temporal packages have several copies of @temporalio/proto, and crash when they load before Perdure. Run: npm install @temporalio/proto@${version}`,
  );
}
