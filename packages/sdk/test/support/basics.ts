// Helpers that need no server and no build, so that unit tests can use them.
import { randomBytes, randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

export const uniqueId = (prefix = 'run') => `${prefix}-${randomUUID().slice(0, 8)}`;

/** Text that does not compress below three quarters. */
export const noise = (length) => randomBytes(length).toString('base64').slice(0, length);

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** The error that a promise rejects with. */
export const rejection = (promise) =>
  promise.then(
    (value) => Promise.reject(new Error(`Expected an error, and got ${JSON.stringify(value)}`)),
    (error) => error,
  );

export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { open, opened };
}

/** Rejects when the signal aborts, as a well-behaved tool does. */
export const untilAborted = (signal) =>
  new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));

export function tempDir(cleanUp = onTestFinished) {
  const dir = mkdtempSync(join(tmpdir(), 'perdure-test-'));
  cleanUp(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}
