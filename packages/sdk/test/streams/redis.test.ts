import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { ConfigurationError, RedisStreamBus } from '@perdure/sdk/client';
import { describe, test } from 'vitest';
import { Preview, previewText } from '../../dist/protocol/api/previews.js';
import { probeRedis } from '../../dist/stream/redis-probe.js';
import { rejection, tempDir, uniqueId } from '../support/basics.js';
import { replicate, startEndpoint, startRedis, startRedisCluster } from '../support/redis.js';
import { makeCertificates } from '../support/tls-front.js';

const PASSWORD = 'p@ss/w#rd?';
const COMMANDS = '+xadd +xrange +pexpire +publish +subscribe +unsubscribe';

async function attached(context, options) {
  const bus = new RedisStreamBus(options);
  const warnings = [];
  context.onTestFinished(await bus.attach({ warn: (text) => warnings.push(text) }));
  return { bus, warnings };
}

/** A worker's bus and a viewer's, with answers that the one writes and the other watches. */
async function fleet(context, options, viewerOptions = options) {
  const [worker, viewer] = await Promise.all([attached(context, options), attached(context, viewerOptions)]);
  function answer() {
    const attempt = { workflowId: 'run', executionId: uniqueId(), attemptId: '1' };
    const writer = worker.bus.open(attempt);
    const preview = new Preview();
    const watching = new AbortController();
    context.onTestFinished(() => watching.abort());
    viewer.bus.read(attempt, (chunks) => chunks.forEach((chunk) => preview.add(chunk)), watching.signal);
    let written = '';
    const shown = () => previewText(preview.parts);
    function write(delta) {
      writer.write({ offset: written.length, part: 0, type: 'text', delta });
      written += delta;
    }
    const arrives = () => context.expect.poll(shown).toBe(written);
    const key = `perdure:preview:v1:${attempt.executionId}:1`;
    return { key, write, shown, arrives, say: (delta) => (write(delta), arrives()) };
  }
  const warnings = () => [...worker.warnings, ...viewer.warnings];
  return { worker, viewer, answer, warnings };
}

const warns = ({ expect }, { warnings }, pattern) => expect.poll(() => warnings.join('\n')).toMatch(pattern);
const certificates = (context) => makeCertificates(tempDir(context.onTestFinished), context);
const tlsQuery = (path) =>
  new URLSearchParams({
    caFile: path('ca.pem'),
    certFile: path('client.pem'),
    keyFile: path('client.key'),
    servername: 'temporal.test',
  });

describe.concurrent('a failover', () => {
  test('that leaves the sockets on a read-only replica is warned of, and the bus follows the name', async (context) => {
    const [old, next] = await Promise.all([startRedis(context), startRedis(context)]);
    await replicate(next, old);
    const endpoint = await startEndpoint(context, old);
    const { worker, answer } = await fleet(context, endpoint.url);
    const open = answer();
    await open.say('One ');

    await next.call('REPLICAOF', 'NO', 'ONE');
    await replicate(old, next);
    open.write('two ');
    await warns(context, worker, /READONLY.*Point the URL at the primary/);
    endpoint.to = next;

    await open.arrives();
    await open.say('three');
    context.expect(worker.warnings).toHaveLength(1);
  });

  test('to an empty server leaves no gap for a viewer who joins after it', async (context) => {
    const redis = await startRedis(context);
    const open = (await fleet(context, redis.url)).answer();
    await open.say('One ');
    await redis.stop();
    open.write('two');
    await redis.start();

    await open.arrives();
    context.expect(JSON.stringify(await redis.call('XRANGE', open.key, '-', '+'))).toContain('One two');
  });

  test('is warned of to a viewer whose replica has lost its primary', async (context) => {
    const [primary, replica] = await Promise.all([startRedis(context), startRedis(context)]);
    await replicate(replica, primary);
    const { viewer, answer } = await fleet(context, primary.url, replica.url);
    await answer().say('A replica serves viewers.');

    await primary.stop();
    await warns(context, viewer, /replica that has lost its primary/);
  });

  test('from a server that hangs with its sockets open is noticed by writer and viewer', async (context) => {
    const [old, next] = await Promise.all([startRedis(context), startRedis(context)]);
    const endpoint = await startEndpoint(context, old);
    const { worker, viewer, answer } = await fleet(context, endpoint.url);
    const open = answer();
    await open.say('One ');

    old.signal('SIGSTOP');
    endpoint.to = next;
    await open.say('two');
    for (const side of [worker, viewer]) await warns(context, side, /no reply in 4 s/);
  });

  test('is followed through Sentinel, with TLS, two passwords, and the first Sentinel down', async (context) => {
    const tls = certificates(context);
    const [old, next] = await Promise.all([0, 1].map(() => startRedis(context, { password: PASSWORD, tls })));
    await replicate(next, old);
    const config = [`sentinel monitor main 127.0.0.1 ${old.port} 1`, `sentinel auth-pass main "${PASSWORD}"`];
    const sentinel = await startRedis(context, { isSentinel: true, password: 'watcher', tls, config });
    const gone = await startRedis(context);
    await gone.stop();
    const at = ({ port }) => `rediss://:${encodeURIComponent(PASSWORD)}@127.0.0.1:${port}?${tlsQuery(tls)}`;
    const url = `${at(gone)}&node=127.0.0.1:${sentinel.port}&sentinel=main&sentinelPassword=watcher`;
    const [ca, cert, key] = ['ca.pem', 'client.pem', 'client.key'].map((name) =>
      readFileSync(tls(name), 'utf8'),
    );
    const { worker, answer } = await fleet(context, url, {
      url: `redis://:${encodeURIComponent(PASSWORD)}@127.0.0.1:${gone.port}`,
      nodes: [`127.0.0.1:${sentinel.port}`],
      sentinel: { name: 'main', password: 'watcher' },
      tls: { ca, cert, key, servername: 'temporal.test' },
    });
    const open = answer();
    await open.say('One ');

    const { expect } = context;
    const failOver = () => sentinel.call('SENTINEL', 'FAILOVER', 'main').catch(({ message }) => message);
    await expect.poll(failOver, { interval: 100 }).toBe('OK');
    await expect.poll(() => next.call('ROLE'), { interval: 100 }).toContain('master');
    open.write('two ');
    await expect
      .poll(() => next.call('XRANGE', open.key, '-', '+').then(String), { interval: 100 })
      .toContain('two');
    await old.stop();
    await open.say('three');

    // Clients have been known to give up for good while no Sentinel answers.
    await Promise.all([sentinel.stop(), next.stop()]);
    open.write(' four');
    await warns(context, worker, /unreachable/);
    await next.start();
    await next.call('REPLICAOF', 'NO', 'ONE');
    await sentinel.start();
    await open.arrives();

    const problemOf = async (wrong) => (await rejection(probeRedis(wrong))).message;
    expect(await problemOf(`${at(sentinel)}&sentinel=main`)).toMatch(/NOAUTH.*sentinelPassword/);
    expect(await problemOf(`${at(sentinel)}&sentinel=mane&sentinelPassword=watcher`)).toContain(
      'no primary "mane"',
    );
    expect(await problemOf(`${sentinel.url}?${tlsQuery(tls)}`)).toMatch(/it is a Sentinel.*\?sentinel=NAME/);
  });
});

describe.concurrent('a Cluster', () => {
  test('works from the plain URL of one node, while a slot moves, and after that node is lost', async (context) => {
    const nodes = await startRedisCluster(context);
    const { answer, warnings } = await fleet(context, nodes[0].url);
    const answers = Array.from({ length: 40 }, answer);
    const sayAll = (delta) => Promise.all(answers.map((each) => each.say(delta)));
    await sayAll('One ');
    for (const node of nodes) await context.expect.poll(() => node.call('DBSIZE')).toBeGreaterThan(0);

    const [from, to] = [nodes[1], nodes[2]];
    const [key] = await from.call('KEYS', '*');
    const slot = await from.call('CLUSTER', 'KEYSLOT', key);
    const [fromId, toId] = await Promise.all([from, to].map((node) => node.call('CLUSTER', 'MYID')));
    await to.call('CLUSTER', 'SETSLOT', slot, 'IMPORTING', fromId);
    await from.call('CLUSTER', 'SETSLOT', slot, 'MIGRATING', toId);
    const keys = await from.call('CLUSTER', 'GETKEYSINSLOT', slot, 100);
    await from.call('MIGRATE', '127.0.0.1', to.port, '', 0, 10_000, 'KEYS', ...keys);
    await sayAll('asked ');
    for (const node of [to, from]) await node.call('CLUSTER', 'SETSLOT', slot, 'NODE', toId);
    await sayAll('moved ');
    context.expect(warnings()).toEqual([]);

    await nodes[0].stop();
    await sayAll('failed over');
  });

  test('works with TLS and the least permissions, and refuses a database number by name', async (context) => {
    const tls = certificates(context);
    const nodes = await startRedisCluster(context, { tls, password: PASSWORD });
    const rules = `on >secret ~perdure:* &perdure:* ${COMMANDS} +cluster|slots +asking`.split(' ');
    for (const node of nodes) await node.call('ACL', 'SETUSER', 'app', ...rules);
    const { answer, warnings } = await fleet(
      context,
      `rediss://app:secret@127.0.0.1:${nodes[3].port}?${tlsQuery(tls)}`,
    );

    await Promise.all(Array.from({ length: 10 }, () => answer().say('Hello')));
    context.expect(warnings()).toEqual([]);
    await context
      .expect(probeRedis(`${nodes[0].url}/1?${tlsQuery(tls)}`))
      .rejects.toThrow('SELECT is not allowed');
  });
});

describe.concurrent('a refusal', () => {
  const acl = (rule) => ['ACL', 'SETUSER', 'app', rule];
  test.for([
    ['OOM', 'worker', ['CONFIG', 'SET', 'maxmemory', '1'], ['CONFIG', 'SET', 'maxmemory', '0']],
    ['NOREPLICAS', 'worker', ...[1, 0].map((count) => ['CONFIG', 'SET', 'min-replicas-to-write', count])],
    ['NOPERM', 'worker', acl('-xadd'), acl('+xadd')],
    ['NOPERM', 'worker', acl('-publish'), acl('+publish')],
    ['NOPERM', 'viewer', acl('-xrange'), acl('+xrange')],
    ['NOPERM', 'viewer', acl('resetchannels'), acl('allchannels')],
  ])(
    'with %s is warned of once by the %s, and tokens go on after it (%j)',
    async ([code, side, harm, mend], context) => {
      const redis = await startRedis(context, {
        config: [`user app on >secret ~perdure:* &perdure:* ${COMMANDS}`],
      });
      const all = await fleet(context, redis.url.replace('//', '//app:secret@'));
      const open = all.answer();
      await open.say('One ');
      context.expect(all.warnings()).toEqual([]);

      await redis.call(...harm);
      for (let count = 0; count < 50; count++) open.write('.');
      await warns(context, all[side], new RegExp(`refused a command \\(${code}`));
      await redis.call(...mend);

      await open.say(' two');
      context.expect(all[side].warnings).toHaveLength(1);
    },
  );

  test('of the login names no password', async (context) => {
    const [guarded, old] = await Promise.all([
      startRedis(context, { password: 'right' }),
      startRedis(context, { config: ['rename-command AUTH ""'] }),
    ]);
    const at = ({ port }, login) => `redis://${login}127.0.0.1:${port}`;
    for (const [url, pattern] of [
      [at(guarded, ''), /NOAUTH.*Correct the user and the password/],
      [at(guarded, ':hunter2@'), /WRONGPASS.*Correct the user and the password/],
      [`${at(guarded, '')}?password=hunter2`, /WRONGPASS/],
      [at(old, ':hunter2@'), /unknown command/],
    ]) {
      const side = await attached(context, url);
      await warns(context, side, pattern);
      context.expect(side.warnings.join()).not.toContain('hunter2');
    }
  });

  test('of a certificate says which settings to check', async (context) => {
    const tls = certificates(context);
    const { url } = await startRedis(context, { tls });
    const without = (name) => {
      const query = tlsQuery(tls);
      query.delete(name);
      return `${url}?${query}`;
    };

    await warns(context, await attached(context, without('caFile')), /TLS handshake.*certificate.*caFile/);
    await warns(
      context,
      await attached(context, without('servername')),
      /TLS handshake.*altnames.*servername/,
    );
    await warns(context, await attached(context, url.replace('rediss', 'redis')), /TLS needs rediss/);
  });

  test('by closing the socket is warned of only when it keeps happening', async (context) => {
    const redis = await startRedis(context, {
      config: ['proto-max-bulk-len 1mb', 'client-query-buffer-limit 1mb'],
    });
    const { worker, answer, warnings } = await fleet(context, redis.url);
    const open = answer();
    await open.say('One ');
    await redis.call('CLIENT', 'KILL', 'TYPE', 'pubsub');
    await open.say('two ');
    context.expect(warnings()).toEqual([]);

    open.write('漢'.repeat(500_000));
    await warns(context, worker, /Redis at 127/);
  });
});

test('while Redis is down, an answer keeps only its first million characters', async (context) => {
  const redis = await startRedis(context);
  await redis.stop();
  const { worker, answer } = await fleet(context, redis.url);
  const open = answer();
  for (let count = 0; count < 5_000; count++) open.write('x'.repeat(1_000));
  await redis.start();

  await context.expect.poll(() => open.shown().length).toBeGreaterThanOrEqual(1_000_000);
  context.expect(open.shown().length).toBeLessThan(1_010_000);
  context
    .expect(worker.warnings)
    .toEqual([
      context.expect.stringContaining('ECONNREFUSED'),
      context.expect.stringContaining('the rest of that answer when it ends'),
    ]);
});

test("the URL's database and ioredis's options in its query apply", async (context) => {
  const redis = await startRedis(context);
  const { answer } = await fleet(context, `redis://localhost:${redis.port}/3?family=4&connectionName=mine`);
  await answer().say('Hello');

  context.expect(await redis.call('CLIENT', 'LIST')).toMatch(/name=mine .* db=3/);
});

test('a process loads ioredis only to attach, and can end once it lets go, with Redis up or down', async (context) => {
  const [up, down] = await Promise.all([startRedis(context), startRedis(context)]);
  await down.stop();
  const script = `import('@perdure/sdk/client').then(async ({ RedisStreamBus }) => {
    const buses = process.argv.slice(1).map((url) => new RedisStreamBus(url));
    console.log(Object.keys(require.cache).filter((path) => /ioredis|aws-sdk|storage-s3/.test(path)).length);
    for (const bus of buses) await (await bus.attach({ warn() {} }))();
  })`;
  const args = ['--input-type=commonjs', '--eval', script, up.url, down.url];

  context.expect((await promisify(execFile)(process.execPath, args, { timeout: 60_000 })).stdout).toBe('0\n');
});

test.for([
  ['localhost:6379', /URL is not valid/],
  ['redis://:hunter2%@localhost', /encodeURIComponent/],
  ['redis://hunter2:12/34@localhost', /encodeURIComponent/],
  ['redis://:hunter2@localhost?caFile=missing.pem', /caFile of the Redis URL cannot be read/],
  ['redis://localhost?sentinel=', /sentinel\.name must be/],
  [{ url: 'redis://localhost', nodes: ['redis://:hunter2@other'] }, /host:port/],
  [{ url: 'redis://localhost', tls: { ca: 'certificates/ca.pem' } }, /holds no certificate.*PEM itself/],
  [
    { url: 'redis://localhost', tls: { cert: 'one', key: 'hunter2' } },
    /TLS settings of Redis cannot be used/,
  ],
  [
    { url: 'redis://localhost', tls: { rejectUnauthorized: false } },
    /is not one of ca, cert, key, servername/,
  ],
])('%j is refused with the remedy, and no secret', async ([options, pattern], { expect }) => {
  const error = await rejection((async () => new RedisStreamBus(options))());

  expect(error).toBeInstanceOf(ConfigurationError);
  expect(error.message).toMatch(pattern);
  expect(error.message).not.toContain('hunter2');
});
