import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, services, volumes } from '../support/compose.js';

const all = (field) => Object.values(services).flatMap((service) => service[field] ?? []);

test('ports are published on loopback only, and none by the worker, which is scaled', () => {
  expect(all('ports').filter((port) => !port.startsWith('127.0.0.1:'))).toEqual([]);
  expect(services.worker).not.toHaveProperty('ports');
});

test('no secret has a default', () => {
  const secrets = all('environment')
    .flatMap(Object.entries)
    .filter(([name, value]) => /(PASSWORD|PWD|TOKEN|KEY)$/.test(name) && value !== null);
  expect(secrets.length).toBeGreaterThan(0);
  expect(secrets.filter(([, value]) => !/^\$\{\w+:\?.*\}$/.test(value))).toEqual([]);
});

test('all that is mounted exists', () => {
  const sources = all('volumes').map((mount) => mount.split(':')[0]);
  expect(sources.filter((source) => !(source in volumes) && !existsSync(join(root, source)))).toEqual([]);
});
