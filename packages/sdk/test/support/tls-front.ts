import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, constants, createSecureServer, createServer } from 'node:http2';
import { join } from 'node:path';
import proto from '@temporalio/proto';
import { onTestFinished } from 'vitest';
import { requireProgram } from './programs.js';

const HistoryRequest = proto.temporal.api.workflowservice.v1.GetWorkflowExecutionHistoryRequest;

/** Writes a certificate authority, and a server's and a client's certificate from it. Gives each file's path. */
export function makeCertificates(directory, context) {
  const openssl = requireProgram('openssl', context);
  const path = (name) => join(directory, name);
  const make = (name, ...more) => {
    const key = [
      '-newkey',
      'ec',
      '-pkeyopt',
      'ec_paramgen_curve:P-256',
      '-nodes',
      '-keyout',
      path(`${name}.key`),
    ];
    const args = ['req', '-x509', ...key, '-out', path(`${name}.pem`), '-subj', `/CN=${name}`, ...more];
    execFileSync(openssl, args, { stdio: 'pipe' });
  };
  make('ca');
  const issued = ['-CA', path('ca.pem'), '-CAkey', path('ca.key'), '-addext', 'basicConstraints=CA:FALSE'];
  for (const name of ['server', 'client'])
    make(name, ...issued, '-addext', 'subjectAltName=DNS:temporal.test');
  return path;
}

/**
 * Stands before a dev server, which has no TLS, as Temporal Cloud's edge does: it takes a client
 * certificate or else the API key. Gives its address.
 */
export function tlsFront(upstreamAddress, path, { apiKey } = {}) {
  const [ca, cert, key] = ['ca.pem', 'server.pem', 'server.key'].map((name) => readFileSync(path(name)));
  const server = createSecureServer({ ca, cert, key, requestCert: !apiKey, rejectUnauthorized: !apiKey });
  return forward(server, upstreamAddress, (stream, headers) => {
    if (!apiKey || headers.authorization === `Bearer ${typeof apiKey === 'function' ? apiKey() : apiKey}`)
      return false;
    const refusal = { ':status': 200, 'content-type': 'application/grpc', 'grpc-status': 16 };
    stream.respond(refusal, { endStream: true });
    return true;
  });
}

/** Stands before a dev server, and cancels the next call of each method in the set, which it then removes. */
export function cancellingFront(upstreamAddress, methods) {
  return forward(createServer(), upstreamAddress, (stream, headers) => {
    if (!methods.delete(headers[':path'].split('/').at(-1))) return false;
    stream.close(constants.NGHTTP2_CANCEL);
    return true;
  });
}

/**
 * Stands before a dev server as a proxy that allows so many streams on a connection. It holds every long poll of
 * a history open. `holding()` counts those, and `peak()` gives the most that one connection had.
 */
export async function limitingFront(upstreamAddress, maxConcurrentStreams) {
  const held = new Map();
  let peak = 0;
  const server = createServer({ settings: { maxConcurrentStreams } });
  const address = await forward(server, upstreamAddress, (stream, headers, pass) => {
    if (!headers[':path'].endsWith('/GetWorkflowExecutionHistory')) return false;
    stream.once('readable', () => {
      const message = stream.read();
      if (!message) return;
      stream.unshift(message);
      const { waitNewEvent, historyEventFilterType } = HistoryRequest.decode(message.subarray(5));
      if (!waitNewEvent || historyEventFilterType) return pass();
      const { session } = stream;
      held.set(stream, session);
      peak = Math.max(peak, [...held.values()].filter((each) => each === session).length);
      stream.on('close', () => held.delete(stream)).resume();
    });
    return true;
  });
  return { address, holding: () => held.size, peak: () => peak };
}

/** Passes on each call that `intercept` does not deal with. */
async function forward(server, upstreamAddress, intercept) {
  const upstream = connect(`http://${upstreamAddress}`);
  const sessions = new Set([upstream]);
  server.on('session', (session) => sessions.add(session));
  server.on('stream', (stream, headers) => {
    stream.on('error', () => {});
    if (!intercept(stream, headers, () => pass(stream, headers))) pass(stream, headers);
  });
  function pass(stream, headers) {
    const request = stream
      .pipe(upstream.request({ ...headers, ':scheme': 'http' }))
      .on('error', () => stream.close());
    let trailers;
    request.on('trailers', (received) => (trailers = received));
    stream.on('wantTrailers', () => stream.sendTrailers(trailers ?? {})).on('close', () => request.close());
    request.on('response', (response) => {
      if (stream.destroyed) return;
      if ('grpc-status' in response) return stream.respond(response, { endStream: true });
      stream.respond(response, { waitForTrailers: true });
      request.pipe(stream);
    });
  }
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    for (const session of sessions) session.destroy();
    server.close();
  });
  return `127.0.0.1:${server.address().port}`;
}
