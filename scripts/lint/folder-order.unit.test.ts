import { expect, test } from 'vitest';
import { problemWith } from './folder-order.mjs';

test.for([
  ['its own folder', 'client/client.ts', 'client/session.js'],
  ['an earlier folder', 'client/client.ts', 'protocol/api/events.js'],
  ['an earlier folder beside its own', 'history/views/state.ts', 'history/follow/tails.js'],
  ['history through its index', 'client/client.ts', 'history/index.js'],
  ['all that its folder holds, if it is an index', 'http/index.ts', 'http/gateway/create-gateway.js'],
  ['the worker, if it is the root index', 'index.ts', 'worker/create-app.js'],
])('a file may import %s', ([, from, to]) => {
  expect(problemWith(from, to)).toBeUndefined();
});

test.for([
  ['a later folder', 'connection/grpc.ts', 'client/client.js', 'connection/ comes before client/'],
  [
    'a later folder beside its own',
    'workflow/run/run.ts',
    'workflow/steps/approval.js',
    'workflow/run/ comes before workflow/steps/',
  ],
  ['a later folder within its own', 'http/router.ts', 'http/chat/chat.js', 'http/ comes before http/chat/'],
  ['the index that exports it', 'http/chat/chat.ts', 'http/index.js', 'http/chat/ comes before http/'],
  [
    'a later folder, even if it is an index',
    'client/index.ts',
    'worker/worker.js',
    'client/ comes before worker/',
  ],
  ['history past its index', 'client/client.ts', 'history/follow/tails.js', 'import only history/index.js'],
  [
    "history's index from an earlier folder",
    'stream/sse.ts',
    'history/index.js',
    'stream/ comes before history/',
  ],
])('a file must not import %s', ([, from, to, problem]) => {
  expect(problemWith(from, to)).toContain(problem);
});

test('a new folder must be given a place in the order', () => {
  expect(problemWith('client/new/file.ts', 'protocol/api/events.js')).toContain(
    'Add client/new/ to the order',
  );
});
