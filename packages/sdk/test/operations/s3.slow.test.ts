import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { realpathSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { DeleteObjectCommand, GetObjectCommand, ListObjectsV2Command, S3Client } from '@aws-sdk/client-s3';
import { createClient, PayloadStoreError } from '@perdure/sdk/client';
import { createFrontendHandler } from '@perdure/sdk/http';
import { afterAll, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { command } from '../fixtures/exec.js';
import { callsTools } from '../fixtures/models.js';
import { callCli } from '../support/cli.js';
import {
  address,
  fileProvider,
  fixture,
  historyText,
  noise,
  rejection,
  tempDir,
  testApp,
  uniqueId,
} from '../support/harness.js';
import { Page, serve } from '../support/http.js';
import { freePort } from '../support/ports.js';
import { pythonWith } from '../support/python.js';
import { stubTools } from '../support/stubs.js';

const BIG = 3_000_000;
const ISOLATED = {
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_CONFIG_FILE: 'no-such-file',
  AWS_SHARED_CREDENTIALS_FILE: 'no-such-file',
};

const provider = await fileProvider();
const stubs = stubTools({ lookup: {}, work: {}, refund: {} });
const models = { main: provider.model('main'), other: provider.model('other') };
const appOf = (file, options) =>
  testApp({ workflowsPath: fixture(file), models, tools: stubs.tools, ...options });

let child, starting, server, prefix, env;
afterAll(() => void child?.kill('SIGKILL'));

async function startServer(context) {
  const python = await pythonWith(['moto[s3]==5.2.5', 'flask', 'flask-cors'], context);
  const options = { env: { PATH: process.env.PATH, ...ISOLATED }, stdio: ['pipe', 'pipe', 'inherit'] };
  child = spawn(python, [fileURLToPath(fixture('s3_server.py'))], options);
  const [line] = await once(createInterface(child.stdout), 'line');
  const started = JSON.parse(line);
  const { endpoint, admin: credentials } = started;
  return {
    ...started,
    s3: new S3Client({ endpoint, credentials, region: 'us-east-1', forcePathStyle: true }),
  };
}

const keysOf = (user) => ({
  AWS_ACCESS_KEY_ID: user.accessKeyId,
  AWS_SECRET_ACCESS_KEY: user.secretAccessKey,
});
const setEnv = (variables) => Object.entries(variables).forEach(([name, value]) => vi.stubEnv(name, value));

beforeEach(async (context) => {
  for (const name of Object.keys(process.env)) if (name.startsWith('AWS_')) vi.stubEnv(name, undefined);
  setEnv(ISOLATED);
  server = await (starting ??= startServer(context));
  prefix = `${uniqueId('team')}/prod`;
  env = {
    PERDURE_PAYLOAD_URL: `s3://payloads/${prefix}`,
    // With a host name, the AWS SDK would by default look the bucket up as a subdomain.
    AWS_ENDPOINT_URL: server.endpoint.replace('127.0.0.1', 'localhost'),
    AWS_REGION: 'us-east-1',
    ...keysOf(server.app),
  };
  setEnv(env);
  return () => vi.unstubAllEnvs();
});

async function storedObjects() {
  const { Contents = [] } = await server.s3.send(
    new ListObjectsV2Command({ Bucket: 'payloads', Prefix: `${prefix}/` }),
  );
  return Promise.all(
    Contents.map(async ({ Key }) => {
      const { Body } = await server.s3.send(new GetObjectCommand({ Bucket: 'payloads', Key }));
      return { key: Key, bytes: Buffer.from(await Body.transformToByteArray()) };
    }),
  );
}

describe('with PERDURE_PAYLOAD_URL', () => {
  test('a large image in a chat reaches the model, and is there after a reload', async () => {
    const app = await appOf('http.ts');
    await using client = await createClient({ address, taskQueue: app.taskQueue });
    const api = `${await serve(createFrontendHandler({ client, agent: 'chat' }), onTestFinished)}/api/chat`;
    const url = `data:image/png;base64,${randomBytes(2_500_000).toString('base64')}`;
    const requests = provider.script('main', () => 'A cat.');
    const page = new Page({ api, id: uniqueId('chat') });

    await page.sendMessage({ text: 'What is it?', files: [{ type: 'file', mediaType: 'image/png', url }] });

    expect([page.error, page.texts.at(-1)]).toEqual([undefined, 'A cat.']);
    expect(requests()[0].last[0].image_url.url === url).toBe(true);
    expect((await (await fetch(`${api}/${page.id}`)).text()).includes(url)).toBe(true);
    expect(await storedObjects()).not.toEqual([]);
  });

  test("a tool's large result stays out of history, and the command reads it with the variables of .env", async () => {
    const app = await appOf('models.ts');
    const text = noise(BIG);
    stubs.on('lookup', () => text);
    const run = await app.client().start(callsTools, { input: { returns: true } });

    expect((await run.result())[0] === text).toBe(true);
    expect((await historyText(run.id)).length).toBeLessThan(50_000);

    const cwd = tempDir();
    const lines = Object.entries({ ...env, TEMPORAL_ADDRESS: address }).map((pair) => pair.join('='));
    writeFileSync(join(cwd, '.env'), lines.join('\n'));
    writeFileSync(join(cwd, 'perdure.config.json'), JSON.stringify({ payloadDir: 'overruled' }));
    // The endpoint stays, so that no mistake can send a request elsewhere.
    setEnv({ PERDURE_PAYLOAD_URL: undefined, AWS_REGION: undefined, AWS_SECRET_ACCESS_KEY: 'wrong' });
    const { stdout, stderr } = await callCli(['run', 'watch', run.id, '--json'], { cwd });
    expect([stderr, stdout.includes(text)]).toEqual(['', true]);
    expect((await callCli(['doctor'], { cwd })).stdout).toContain(
      `s3://payloads/${prefix} can be written and read.`,
    );
  });

  test.for([
    ['as they are', undefined],
    ['encrypted', randomBytes(32).toString('base64')],
  ])('artifacts are stored %s, and another client reads them', async ([, encryption]) => {
    const cwd = realpathSync(tempDir());
    const files = { 'large.bin': randomBytes(BIG), 'note.txt': Buffer.from('a private note') };
    for (const [name, bytes] of Object.entries(files)) writeFileSync(join(cwd, name), bytes);
    const app = await appOf('exec.ts', { encryption, exec: { allow: ['true'], root: cwd } });

    const { artifacts } = await app.run(command, { cmd: 'true', cwd, capture: Object.keys(files) });

    await using reader = await createClient({ address, encryption });
    for (const artifact of artifacts)
      expect(files[artifact.name].equals(await reader.readArtifact(artifact))).toBe(true);
    const objects = await storedObjects();
    for (const bytes of Object.values(files))
      expect(objects.some((object) => object.bytes.includes(bytes.subarray(0, 64)))).toBe(!encryption);

    const [, note] = artifacts;
    const elsewhere = {
      ...note.location,
      claim: { ...note.location.claim, key: `../${note.location.claim.key}` },
    };
    await expect(reader.readArtifact({ ...note, location: elsewhere })).rejects.toThrow(
      'not one of an S3 store',
    );
    await server.s3.send(
      new DeleteObjectCommand({ Bucket: 'payloads', Key: `${prefix}/${note.location.claim.key}` }),
    );
    await expect(reader.readArtifact(note)).rejects.toThrow(/NoSuchKey.*let no object expire/);
  });

  test('a run whose id would make too long a key works', async () => {
    const app = await appOf('models.ts');
    stubs.on('lookup', () => noise(100_000));
    const run = await app.client().start(callsTools, { id: uniqueId('"'.repeat(180)), input: {} });

    expect(await run.result()).toBe(100_000);
    for (const { key } of await storedObjects()) expect(key.length).toBeLessThan(300);
  });

  test.for([
    ['a missing bucket', () => ({ PERDURE_PAYLOAD_URL: 's3://missing' }), /NoSuchBucket.*Create the bucket/],
    [
      'a wrong secret',
      () => ({ AWS_SECRET_ACCESS_KEY: 'hunter2' }),
      /SignatureDoesNotMatch.*AWS_SECRET_ACCESS_KEY/,
    ],
    ['an unknown key', () => ({ AWS_ACCESS_KEY_ID: 'AKIAUNKNOWN' }), /InvalidAccessKeyId.*AWS_ACCESS_KEY_ID/],
    ['no right to write', () => keysOf(server.reader), /AccessDenied.*s3:PutObject/],
    [
      'a server that is down',
      async () => ({ AWS_ENDPOINT_URL: `http://127.0.0.1:${await freePort()}` }),
      /ECONNREFUSED.*AWS_ENDPOINT_URL/,
    ],
  ])('%s gives the cause and the remedy', async ([, variables, pattern]) => {
    setEnv(await variables());
    await using client = await createClient({ address });

    const error = await rejection(client.start('callsTools', { input: { text: noise(500_000) } }));

    expect(error).toBeInstanceOf(PayloadStoreError);
    expect(error.message).toMatch(pattern);
    expect(error.message).not.toContain('hunter2');
  });

  test('a worker that cannot write fails the step, with the remedy as its cause', async () => {
    setEnv({ PERDURE_PAYLOAD_URL: 's3://missing' });
    const app = await appOf('models.ts');
    stubs.on('lookup', () => noise(100_000));

    expect((await rejection(app.run(callsTools, {}))).cause.message).toMatch(
      /NoSuchBucket.*Create the bucket/,
    );
  });

  test('a missing region is refused at the start', async () => {
    setEnv({ AWS_REGION: undefined });

    await expect(createClient({ address })).rejects.toThrow(/needs a region.*Set AWS_REGION/);
  });
});
