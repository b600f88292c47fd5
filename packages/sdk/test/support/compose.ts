import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';

export const root = join(import.meta.dirname, '../../../..');
export const read = (path: string) => parse(readFileSync(join(root, path), 'utf8'), { merge: true });
export const { services, volumes } = read('docker-compose.yml');
