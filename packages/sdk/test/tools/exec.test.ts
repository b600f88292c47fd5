import { execFileSync, fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import {
  ConfigurationError,
  createClient,
  createRuntime,
  ExecCaptureError,
  ExecFailedError,
  ExecNotAllowedError,
  ExecStartError,
  ExecTimeoutError,
  filePayloadStore,
  InvalidInputError,
  InvalidOutputError,
  PayloadStoreError,
  RunCancelledError,
  ToolOutcomeUnknownError,
} from '@perdure/sdk';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { command, report, tidy } from '../fixtures/exec.js';
import {
  address,
  collect,
  fileApp,
  fixture,
  historyText,
  ofType,
  rejection,
  tempDir,
  testApp,
  uniqueId,
  untilStatus,
} from '../support/harness.js';

const root = realpathSync(tempDir(afterAll));
const storeDir = tempDir(afterAll);
const workflowsPath = fixture('exec.ts');
const payloadStore = filePayloadStore(storeDir);
const exec = {
  allow: ['sh', 'printf', 'env', 'no-such-program', process.execPath],
  root,
  env: { DEPLOY_TOKEN: 'given-by-the-worker', DB_URL: 'postgres://app:inside-a-url@db/shop' },
  maxOutputBytes: 2_000,
  maxArtifactBytes: 3_000_000,
};
const app = await fileApp({ workflowsPath, payloadStore, exec });
const client = app.client();

const sh = (script, options) => ({ cmd: 'sh', args: ['-c', script], ...options });
const node = (script, options) => ({ cmd: process.execPath, args: ['-e', script], ...options });
const failureOf = (input) => rejection(app.run(command, input));

function folder() {
  const cwd = join(root, uniqueId('work'));
  mkdirSync(cwd);
  return cwd;
}

const linesIn = (cwd, file) =>
  existsSync(join(cwd, file)) ? readFileSync(join(cwd, file), 'utf8').trim().split('\n') : [];

/** A leader that notes a SIGTERM, a child, and an orphaned grandchild that ignores SIGTERM. */
const FAMILY = `
  trap 'echo TERM >> signals; exit 1' TERM
  sleep 100 & echo $! >> pids
  (sh -c 'trap "" TERM; echo $$ >> pids; exec sleep 100' &)
  echo $$ >> pids; echo started; wait`;

function alive(pids) {
  const table = execFileSync('ps', ['-A', '-o', 'pid=,stat='], { encoding: 'utf8' });
  return pids.filter((pid) => new RegExp(`^ *${pid} +[^Z ]`, 'm').test(table));
}

async function familyIn(cwd) {
  await expect.poll(() => linesIn(cwd, 'pids')).toHaveLength(3);
  const pids = linesIn(cwd, 'pids');
  expect(alive(pids)).toEqual(pids);
  return pids;
}

describe('a command', () => {
  test('is a step, with its output and exit code', async () => {
    const input = sh('pwd; echo careful >&2; cat; exit 3', { name: 'look', exitCodes: [0, 3] });
    const run = await client.start(command, { input });

    expect(await run.result()).toEqual({
      result: root,
      exitCode: 3,
      stdout: `${root}\n`,
      stderr: 'careful\n',
      stdoutTruncated: false,
      stderrTruncated: false,
      artifacts: [],
    });
    expect(ofType(await collect(run.stream()), 'step-finish')).toMatchObject([
      { kind: 'exec', name: 'look', output: { exitCode: 3 } },
    ]);
  });

  test('gets its arguments as they are, with no shell', async () => {
    const args = ['$HOME', '*', 'a b; echo c', '`pwd`', ''];
    const { result } = await app.run(command, { cmd: 'printf', args: ['%s\\n', ...args], parse: 'lines' });
    expect(result).toEqual(args);
  });

  test('that fails runs once, and its error holds the end of its output', async () => {
    const cwd = folder();
    const error = await failureOf(sh('echo x >> runs; seq 5000; echo broken >&2; exit 2', { cwd }));

    expect(error).toBeInstanceOf(ExecFailedError);
    expect(error).toMatchObject({ message: 'The command "sh" exited with code 2: broken', exitCode: 2 });
    expect(error.stdout).toMatch(/4999\n5000\n$/);
    expect(linesIn(cwd, 'runs')).toHaveLength(1);
    expect(await failureOf(sh('kill -KILL $$'))).toMatchObject({ exitCode: null, signal: 'SIGKILL' });
  });

  test('is tried again under retry, with the same idempotency key', async () => {
    const cwd = folder();
    const retry = { maxAttempts: 5, initialDelay: 0 };
    await app.run(
      command,
      sh('echo $PERDURE_IDEMPOTENCY_KEY >> keys; [ $(wc -l < keys) -eq 3 ]', { cwd, retry }),
    );

    const keys = linesIn(cwd, 'keys');
    expect(keys).toEqual(Array(3).fill(keys[0]));
    expect(keys[0]).toMatch(/^\S{8,}$/);
  });

  test('that cannot start says why, and gets no second attempt', async () => {
    const run = await client.start(command, { input: { cmd: 'no-such-program', retry: { maxAttempts: 3 } } });

    expect(await rejection(run.result())).toBeInstanceOf(ExecStartError);
    expect(ofType(await collect(run.stream()), 'attempt-failure')).toMatchObject([
      { error: { message: expect.stringContaining('no such program') } },
    ]);
    expect((await failureOf(sh('true', { cwd: 'missing' }))).message).toMatch(/missing is no folder/);
  });

  test.each([
    [{ args: ['a\0b'] }, 'args.0'],
    [{ env: { 'PATH=.:': 'x' } }, 'env.PATH=.:'],
    [{ capture: ['../secret'] }, 'capture.0'],
    [{ capture: ['/secret'] }, 'capture.0'],
    [{ parse: 'yaml' }, 'parse'],
    [{ shell: true }, 'shell'],
  ])('with %j is refused', async (options, path) => {
    const error = await failureOf({ cmd: 'env', ...options });
    expect(error).toBeInstanceOf(InvalidInputError);
    expect(error.issues).toMatchObject([{ path }]);
  });
});

describe('output', () => {
  test('is cut between characters: stdout keeps its start and stderr its end', async () => {
    const flood = `const text = 'go\\nup!' + '€'.repeat(2e6) + 'end'; process.stdout.write(text); process.stderr.write(text)`;

    expect(await app.run(command, node(flood, { parse: 'lines' }))).toMatchObject({
      stdout: `go\nup!${'€'.repeat(664)}`,
      stderr: `${'€'.repeat(665)}end`,
      stdoutTruncated: true,
      stderrTruncated: true,
      result: ['go'],
    });
    expect((await failureOf(node(flood, { parse: 'json' }))).message).toMatch(/cut off.*maxOutputBytes/);
  });

  test('is parsed as JSON, and held to a schema', async () => {
    const printing = (text) => ({ cmd: 'printf', args: [text] });

    expect((await app.run(command, { ...printing('[1]'), parse: 'json' })).result).toEqual([1]);
    expect(await app.run(report, printing('{"passed":2}'))).toEqual({ passed: 2, skipped: 0 });
    const error = await rejection(app.run(report, printing('{"passed":"all"}')));
    expect(error).toBeInstanceOf(InvalidOutputError);
    expect(error.issues).toMatchObject([{ path: 'passed' }]);
    expect((await rejection(app.run(report, printing('Done!')))).message).toMatch(/not JSON: "Done!"/);
  });
});

describe('the worker', () => {
  test('runs nothing by default, and says how to allow it', async () => {
    const cwd = folder();
    const error = await rejection((await testApp({ workflowsPath })).run(command, sh('touch ran', { cwd })));

    expect(error).toBeInstanceOf(ExecNotAllowedError);
    expect(error.message).toContain('createRuntime({ exec: { allow: ["sh"] } })');
    expect(readdirSync(cwd)).toEqual([]);
  });

  test('takes no relative path in its allowlist', () => {
    expect(() => createRuntime({ exec: { allow: ['./build.sh'] } })).toThrow(ConfigurationError);
  });

  test('keeps its own environment to itself, and its exec.env out of history', async () => {
    vi.stubEnv('OPENAI_API_KEY', 'only-for-the-worker');
    onTestFinished(() => void vi.unstubAllEnvs());
    const run = await client.start(command, { input: { cmd: 'env', env: { MODE: 'fast' }, parse: 'lines' } });
    const { result } = await run.result();

    expect(
      result.filter((line) => !/^(HOME|LANG|LC_ALL|PATH|TMPDIR|TZ|USER|PERDURE_IDEMPOTENCY_KEY)=/.test(line)),
    ).toEqual(['MODE=fast', 'DEPLOY_TOKEN=[redacted]', 'DB_URL=postgres://app:[redacted]@db/shop']);
    expect(await historyText(run.id)).not.toMatch(/only-for-the-worker|given-by-the-worker|inside-a-url/);
  });

  test.each([
    'PATH',
    'LD_PRELOAD',
    'DYLD_INSERT_LIBRARIES',
    'NODE_OPTIONS',
    'BASH_ENV',
    'PYTHONPATH',
    'DEPLOY_TOKEN',
  ])('does not let workflow code set %s', async (name) => {
    const error = await failureOf({ cmd: 'env', env: { [name]: root } });
    expect(error).toBeInstanceOf(ExecNotAllowedError);
    expect(error.message).toContain(`may not set ${name}`);
  });

  test('never takes a program from cwd for the allowed one', async () => {
    const cwd = folder();
    writeFileSync(join(cwd, 'printf'), '#!/bin/sh\necho impostor', { mode: 0o755 });
    vi.stubEnv('PATH', `.::${process.env.PATH}`);
    onTestFinished(() => void vi.unstubAllEnvs());

    expect((await app.run(command, { cmd: 'printf', args: ['real'], cwd })).result).toBe('real');
    for (const cmd of ['./printf', join(cwd, 'printf')])
      expect(await failureOf({ cmd, cwd })).toBeInstanceOf(ExecNotAllowedError);
  });

  test('keeps cwd within its root', async () => {
    const outside = tempDir();
    symlinkSync(outside, join(root, 'way-out'));
    for (const cwd of [outside, '..', 'way-out'])
      expect((await failureOf(sh('true', { cwd }))).message).toMatch(/is outside .*exec\.root/);
  });
});

describe('processes', { timeout: 120_000 }, () => {
  test('a cancelled exec leaves no process behind, and clean-up may still run one', async () => {
    const cwd = folder();
    const input = { work: sh(FAMILY, { cwd }), cleanUp: sh('echo done > tidied', { cwd }) };
    const run = await client.start(tidy, { input });
    const pids = await familyIn(cwd);
    await run.cancel();

    expect(await rejection(run.result())).toBeInstanceOf(RunCancelledError);
    await expect.poll(() => alive(pids)).toEqual([]);
    expect(linesIn(cwd, 'signals')).toEqual(['TERM']);
    expect(linesIn(cwd, 'tidied')).toEqual(['done']);
  });

  test('an interrupt kills a command that has one attempt, and resume starts it afresh', async () => {
    const cwd = folder();
    const run = await client.start(command, {
      input: sh(`[ -e pids ] && echo again && exit\n${FAMILY}`, { cwd }),
    });
    const pids = await familyIn(cwd);
    await run.interrupt();
    await untilStatus(run, 'interrupted');
    await expect.poll(() => alive(pids)).toEqual([]);
    await run.resume();

    expect((await run.result()).result).toBe('again');
  });

  test('a timeout kills them all, and gives the output so far', async () => {
    const cwd = folder();
    const error = await failureOf(sh(FAMILY, { cwd, timeout: '6s' }));

    expect(error).toBeInstanceOf(ExecTimeoutError);
    expect(error).toMatchObject({ timeoutMs: 6_000, stdout: 'started\n' });
    expect(linesIn(cwd, 'pids')).toHaveLength(3);
    await expect.poll(() => alive(linesIn(cwd, 'pids'))).toEqual([]);
  });

  test('what a command leaves in the background ends with it', async () => {
    const { result: pid } = await app.run(command, sh('trap "" TERM; sleep 100 & echo $!'));
    expect(pid).toMatch(/^\d+$/);
    await expect.poll(() => alive([pid])).toEqual([]);
  });

  test('one that leaves the group with the pipes does not hold up the step', async () => {
    const daemon = `const child = require('child_process').spawn('sleep', ['100'], { detached: true, stdio: 'inherit' });
      child.unref(); console.log(child.pid)`;
    const { result: pid } = await app.run(command, node(daemon, { parse: 'json' }));
    onTestFinished(() => void process.kill(pid, 'SIGKILL'));
    expect(alive([pid])).toEqual([pid]);
  });

  test('a worker that shuts down kills them, and the outcome is unknown', async () => {
    const cwd = folder();
    const own = await testApp({ workflowsPath, exec });
    const run = await own.client().start(command, { input: sh(FAMILY, { cwd }) });
    const pids = await familyIn(cwd);
    await own.worker.shutdown();

    await expect.poll(() => alive(pids)).toEqual([]);
    void (await own.createWorker()).run();
    expect(await rejection(run.result())).toBeInstanceOf(ToolOutcomeUnknownError);
  });

  test('a worker that gets SIGKILL takes them with it, and another makes the next attempt', async () => {
    const cwd = folder();
    const taskQueue = uniqueId('exec');
    const options = { address, taskQueue, root, workflowsPath: fileURLToPath(workflowsPath) };
    const worker = fork(fixture('exec-worker.mjs'), [JSON.stringify(options)], { execArgv: [] });
    onTestFinished(() => void worker.kill('SIGKILL'));
    await once(worker, 'message');
    const input = sh(`[ -e pids ] && echo again && exit\n${FAMILY}`, { cwd, retry: { maxAttempts: 2 } });
    const run = await client.start(command, { input, taskQueue });
    const pids = await familyIn(cwd);
    worker.kill('SIGKILL');

    await expect.poll(() => alive(pids)).toEqual([]);
    await testApp({ workflowsPath, exec, taskQueue });
    expect((await run.result()).result).toBe('again');
  });
});

describe('capture', () => {
  test('keeps files out of history, for a client that has the store', async () => {
    const cwd = folder();
    const files = {
      'large.bin': randomBytes(2_500_000),
      'small.txt': Buffer.from('a short note'),
      empty: Buffer.alloc(0),
    };
    for (const [name, bytes] of Object.entries(files)) writeFileSync(join(cwd, name), bytes);
    const run = await client.start(command, { input: sh('true', { cwd, capture: Object.keys(files) }) });
    const { artifacts } = await run.result();
    await using reader = await createClient({ address, payloadStore });
    await using storeless = await createClient({ address });

    expect(artifacts).toMatchObject(
      Object.entries(files).map(([name, { length }]) => ({ name, sizeBytes: length })),
    );
    for (const artifact of artifacts)
      expect(files[artifact.name].equals(await reader.readArtifact(artifact))).toBe(true);
    expect(await historyText(run.id)).not.toContain('a short note');
    expect(await rejection(storeless.readArtifact(artifacts[1]))).toBeInstanceOf(PayloadStoreError);
  });

  test('passes files through the codecs', async () => {
    const flip = async (payloads) =>
      payloads.map(({ metadata, data }) => ({ metadata, data: Buffer.from(data).reverse() }));
    const dir = tempDir();
    const temporal = { dataConverter: { payloadCodecs: [{ encode: flip, decode: flip }] } };
    const own = await testApp({ workflowsPath, exec, payloadStore: filePayloadStore(dir), temporal });
    const { artifacts } = await own.run(
      command,
      sh('printf private > note', { cwd: folder(), capture: ['note'] }),
    );
    const [stored] = readdirSync(dir, { recursive: true }).filter((path) => /[0-9a-f]{64}$/.test(path));

    expect(readFileSync(join(dir, stored), 'utf8')).toContain('etavirp');
    expect(Buffer.from(await own.client().readArtifact(artifacts[0])).toString()).toBe('private');
  });

  test.each([
    ['is missing', 'true', /no such file/],
    ['is a link out of cwd', 'touch ../other; ln -s ../other out', /outside cwd/],
    ['is a named pipe', 'mkfifo out', /no regular file/],
    ['is over what is left of the limit', 'head -c 2000000 /dev/zero | tee first > out', /maxArtifactBytes/],
  ])('fails, and repeats no command, for a file that %s', async (_, script, message) => {
    const cwd = folder();
    const options = { cwd, capture: ['first', 'out'], retry: { maxAttempts: 3 } };
    const error = await failureOf(sh(`echo x >> runs; touch first; ${script}`, options));

    expect(error).toBeInstanceOf(ExecCaptureError);
    expect(error).toMatchObject({ file: 'out', message: expect.stringMatching(message) });
    expect(linesIn(cwd, 'runs')).toHaveLength(1);
  });

  test('with no store fails before the command runs', async () => {
    const cwd = folder();
    const own = await testApp({ workflowsPath, exec });
    const error = await rejection(own.run(command, sh('touch out', { cwd, capture: ['out'] })));

    expect(error).toBeInstanceOf(PayloadStoreError);
    expect(error.message).toContain('PERDURE_PAYLOAD_DIR');
    expect(readdirSync(cwd)).toEqual([]);
  });
});
