import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { tempDir } from './basics.js';

/** Writes files to a new folder outside the checkout, which sees its packages. Gives the path of the first. */
export function writeProject(files) {
  const dir = tempDir();
  symlinkSync(
    fileURLToPath(new URL('../../../../node_modules', import.meta.url)),
    join(dir, 'node_modules'),
    'junction',
  );
  for (const [name, text] of Object.entries({ 'package.json': '{}', ...files })) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), text);
  }
  return join(dir, Object.keys(files)[0]);
}

export const writeWorkflows = (code) =>
  writeProject({ 'workflows.ts': `import { agent, workflow } from '@perdure/sdk/workflow';\n${code}` });

/** A folder with a perdure.config.json, given as text or as a value, and these files. */
export const project = (config, files = {}) =>
  dirname(
    writeProject({
      'perdure.config.json': typeof config === 'string' ? config : JSON.stringify(config),
      ...files,
    }),
  );
