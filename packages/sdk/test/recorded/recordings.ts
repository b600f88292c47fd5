import { readdirSync, readFileSync } from 'node:fs';
import { filePayloadStore } from '../../dist/connection/file-payload-store.js';

export const KEY = Buffer.alloc(32, 7).toString('base64');

/** What it takes to open every recording. */
export const SETTINGS = {
  payloadStore: filePayloadStore(new URL('payloads', import.meta.url)),
  encryption: KEY,
};

export const fileOf = (name) => new URL(`${name}.json`, import.meta.url);

export const archiveOf = (name) => JSON.parse(readFileSync(fileOf(name), 'utf8'));

export const recordingNames = () =>
  readdirSync(new URL('.', import.meta.url)).flatMap((file) => /^(.+)\.json$/.exec(file)?.[1] ?? []);

/** Events without their cursors, by run. Events have an order only within their run. */
export function byRun(events) {
  const runs = {};
  for (const { cursor: _, ...event } of events) (runs[event.runId] ??= []).push(event);
  return runs;
}
