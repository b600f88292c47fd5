import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { expect } from 'vitest';
import { tempDir } from './basics.js';
import { freePort } from './ports.js';
import { requireProgram } from './programs.js';

/**
 * A Redis server for one test. It keeps nothing across `stop()` and `start()`.
 * `config` has lines of redis.conf. With `tls`, the paths of `makeCertificates()`, it speaks only TLS.
 */
export async function startRedis(context, { config = [], password, tls, isSentinel } = {}) {
  const program = requireProgram('redis-server', context);
  const port = await freePort();
  const dir = tempDir(context.onTestFinished);
  const lines = [
    ...(tls ? tlsConfig(port, tls) : [`port ${port}`]),
    ...(password ? [`requirepass "${password}"`] : []),
    ...(password && !isSentinel ? [`masterauth "${password}"`] : []),
    ...(isSentinel ? [] : ['save ""', 'repl-diskless-sync-delay 0']),
    'bind 127.0.0.1',
    ...config,
  ];
  writeFileSync(join(dir, 'redis.conf'), lines.join('\n'));
  let child;
  const redis = {
    port,
    url: `${tls ? 'rediss' : 'redis'}://${password ? `:${encodeURIComponent(password)}@` : ''}127.0.0.1:${port}`,
    async start() {
      child = spawn(program, ['redis.conf', ...(isSentinel ? ['--sentinel'] : [])], { cwd: dir });
      let output = '';
      await new Promise((resolve, reject) => {
        child.stdout.on('data', (text) => /Ready to accept|Sentinel ID/.test(text) && resolve());
        for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
        child.once('close', () => reject(new Error(`redis-server did not start: ${output}`)));
      });
    },
    async stop() {
      if (child.kill('SIGKILL')) await once(child, 'exit');
    },
    signal: (name) => child.kill(name),
    /** Runs one command as the administrator. */
    async call(...command) {
      const admin = new Redis({ host: '127.0.0.1', port, password, tls: tls && clientTls(tls) });
      return admin.call(...command).finally(() => admin.disconnect());
    },
  };
  await redis.start();
  context.onTestFinished(() => redis.stop());
  return redis;
}

const tlsConfig = (port, path) => [
  'port 0',
  `tls-port ${port}`,
  `tls-ca-cert-file "${path('ca.pem')}"`,
  `tls-cert-file "${path('server.pem')}"`,
  `tls-key-file "${path('server.key')}"`,
  'tls-replication yes',
  'tls-cluster yes',
];

function clientTls(path) {
  const [ca, cert, key] = ['ca.pem', 'client.pem', 'client.key'].map((name) => readFileSync(path(name)));
  return { ca, cert, key, servername: 'temporal.test' };
}

export async function replicate(replica, primary) {
  await replica.call('REPLICAOF', '127.0.0.1', primary.port);
  await untilInStep(replica);
}

const untilInStep = (replica) =>
  expect
    .poll(() => replica.call('INFO', 'replication'), { interval: 100 })
    .toContain('master_link_status:up');

/** Three primaries with a third of the slots each, and then a replica of the first. */
export async function startRedisCluster(context, options) {
  const nodes = await Promise.all(
    [0, 1, 2, 3].map(async () => {
      const busPort = await freePort();
      const config = ['cluster-enabled yes', `cluster-port ${busPort}`, 'cluster-node-timeout 2000'];
      return Object.assign(await startRedis(context, { ...options, config }), { busPort });
    }),
  );
  for (const [index, node] of nodes.entries()) {
    await node.call('CLUSTER', 'SET-CONFIG-EPOCH', index + 1);
    if (index < 3)
      await node.call('CLUSTER', 'ADDSLOTSRANGE', index * 5462, Math.min(index * 5462 + 5461, 16383));
  }
  for (const [index, node] of nodes.entries())
    for (const { port, busPort } of nodes.slice(0, index))
      await node.call('CLUSTER', 'MEET', '127.0.0.1', port, busPort);
  for (const node of nodes)
    await expect.poll(() => node.call('CLUSTER', 'INFO'), { interval: 100 }).toContain('cluster_state:ok');
  await nodes[3].call('CLUSTER', 'REPLICATE', await nodes[0].call('CLUSTER', 'MYID'));
  await untilInStep(nodes[3]);
  return nodes;
}

/** Stands for a name that follows the primary: setting `to` moves new sockets, and leaves the open ones. */
export async function startEndpoint(context, to) {
  const sockets = new Set();
  const server = createServer((client) => {
    const upstream = connect(endpoint.to.port, '127.0.0.1');
    for (const [socket, other] of [
      [client, upstream],
      [upstream, client],
    ]) {
      sockets.add(socket);
      socket.on('error', () => other.destroy()).pipe(other);
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  context.onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  const endpoint = { to, url: `redis://127.0.0.1:${server.address().port}` };
  return endpoint;
}
