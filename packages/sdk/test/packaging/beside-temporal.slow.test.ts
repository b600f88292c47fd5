import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, inject, test } from 'vitest';
import { tempDir } from '../support/basics.js';
import { checkout, createProject, npmInstall, readJson, run, TIMEOUT_MS } from './project.js';

const THEIRS = '1.27.0';
const [CLIENT, WORKER, WORKFLOW] = ['client', 'worker', 'workflow'].map((name) => `@temporalio/${name}`);
const WORKS = { result: 'double 42', status: 'COMPLETED', hasHistory: true };

const scratch = tempDir(afterAll);
const packed = await run(checkout, 'npm', 'pack', '-w', '@perdure/sdk', '--pack-destination', scratch);
const app = createProject(join(scratch, 'app'));
cpSync(new URL('beside', import.meta.url), app, { recursive: true });
await npmInstall(
  app,
  join(scratch, packed.trim()),
  'zod@4',
  ...[CLIENT, WORKER, WORKFLOW].map((name) => `${name}@${THEIRS}`),
);

const node = (...args) => run(app, process.execPath, ...args);
const importing = async (...names) =>
  JSON.parse((await node('main.js', inject('address'), ...names)).trim().split('\n').at(-1));
const doctor = () =>
  run(app, 'env', `TEMPORAL_ADDRESS=${inject('address')}`, 'node_modules/.bin/perdure', 'doctor').catch(
    ({ message }) => message,
  );

// Each test goes on with the install that the one before it left.
describe("beside the app's own version of Temporal", { timeout: TIMEOUT_MS }, () => {
  test('every entry point loads after its client, and a run works', async () => {
    expect(readJson(app, 'node_modules', CLIENT, 'package.json').version).toBe(THEIRS);

    for (const entry of ['/client', '/http', '/testing', '/workflow'])
      await node('--input-type=commonjs', '--eval', `require('${CLIENT}'); require('@perdure/sdk${entry}')`);
    expect(await importing(CLIENT, '@perdure/sdk')).toEqual(WORKS);
  });

  test('its client and its worker work when Perdure is loaded first', async () => {
    expect(await importing('@perdure/sdk', CLIENT, WORKER, WORKFLOW)).toEqual({
      ...WORKS,
      greeting: 'Ada: double 8',
    });
  });

  test("its worker works when loaded first, after the doctor's remedy", async () => {
    const [, remedy] = /Run: npm install (@temporalio\/proto@\S+)/.exec(await doctor());
    await npmInstall(app, remedy);

    expect(await doctor()).toContain('No Temporal packages of the app conflict.');
    expect(await importing(WORKER, WORKFLOW, CLIENT, '@perdure/sdk')).toEqual({
      ...WORKS,
      greeting: 'Ada: double 8',
    });
  });

  test('S3 names the packages that it needs, and loads once they are installed', async () => {
    const variables = {
      PERDURE_PAYLOAD_URL: 's3://bucket',
      AWS_ENDPOINT_URL: 'http://127.0.0.1:9',
      AWS_REGION: 'us-east-1',
      AWS_ACCESS_KEY_ID: 'unused',
      AWS_SECRET_ACCESS_KEY: 'unused',
      AWS_EC2_METADATA_DISABLED: 'true',
    };
    const script = `import '${CLIENT}';
      import { createClient } from '@perdure/sdk/client';
      Object.assign(process.env, ${JSON.stringify(variables)});
      const opening = createClient({ address: '${inject('address')}' });
      console.log(await opening.then((client) => client.close().then(() => 'Opened.'), String));`;
    const open = () => node('--input-type=module', '--eval', script);

    const [, packages] = /^ConfigurationError: .*Run: npm install (.*)/.exec(await open());
    await npmInstall(app, ...packages.split(' '));

    expect(await open()).toBe('Opened.\n');
  });
});
