import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { tempDir } from './harness.js';
import { freePort } from './ports.js';
import { requireProgram } from './programs.js';

/** A Prometheus for one test, which scrapes each job's port on loopback. Gives a function that runs a query. */
export async function startPrometheus(context, ports) {
  const program = requireProgram('prometheus', context);
  const dir = tempDir();
  const listen = `127.0.0.1:${await freePort()}`;
  const config = {
    global: { scrape_interval: '250ms' },
    scrape_configs: Object.entries(ports).map(([job_name, port]) => ({
      job_name,
      static_configs: [{ targets: [`127.0.0.1:${port}`] }],
    })),
  };
  writeFileSync(join(dir, 'config.yml'), JSON.stringify(config));
  const flags = ['--config.file=config.yml', '--storage.tsdb.path=data', `--web.listen-address=${listen}`];
  const child = spawn(program, flags, { cwd: dir, stdio: 'ignore' });
  const exited = once(child, 'exit');
  onTestFinished(async () => void (child.kill('SIGKILL'), await exited));
  await expect.poll(async () => (await fetch(`http://${listen}/-/ready`)).status).toBe(200);

  return async (query) => {
    const response = await fetch(`http://${listen}/api/v1/query?${new URLSearchParams({ query })}`);
    const { data, error } = await response.json();
    if (error) throw new Error(`${query}: ${error}`);
    return data.result.map(({ metric, value }) => ({ ...metric, value: Number(value[1]) }));
  };
}
