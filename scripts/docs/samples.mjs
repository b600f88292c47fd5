import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, posix } from 'node:path';
import { fileURLToPath } from 'node:url';

const PRELUDE = fileURLToPath(new URL('prelude.ts', import.meta.url));
const CHECKED = ['ts', 'tsx', 'js'];
/** Any other label is refused, so that no sample escapes the check by its spelling. */
const UNCHECKED = ['sh', 'text', 'json', 'jsonl', 'csv', 'yaml', 'promql', 'mermaid'];
const FILE_NAME = /^\/\/ (\w\S*\.(?:tsx?|m?js))(?:\n|$)/;
const TIMEOUT_MS = 300_000;

/**
 * Type-checks each sample as a module of its own, beside the variables of prelude.ts.
 * One whose first line names a file, as `// tools.ts`, can be imported by the others of its page.
 */
export function checkSamples(pages, root) {
  const samples = new Map();
  const problems = [];
  for (const [index, { path, blocks }] of pages.entries()) {
    for (const { line, language, code } of blocks) {
      if (UNCHECKED.includes(language)) continue;
      const name = FILE_NAME.exec(code)?.[1] ?? `line-${line}.${language}`;
      const file = posix.join(`page-${index}`, name);
      const refuse = (message) => problems.push({ path, line, message });
      if (!CHECKED.includes(language))
        refuse(`Label this code block as one of: ${[...CHECKED, ...UNCHECKED].join(', ')}.`);
      else if (samples.has(file)) refuse(`Another sample of this page is named ${name}.`);
      else if (/@ts-(ignore|nocheck)/.test(code)) refuse('A sample may not turn the type checker off.');
      else samples.set(file, { path, line, code });
    }
  }

  // Inside the repository, so that imports find its packages.
  const cache = join(root, 'node_modules/.cache');
  mkdirSync(cache, { recursive: true });
  const folder = mkdtempSync(join(cache, 'samples-'));
  try {
    writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
    for (const [file, { code }] of samples) {
      mkdirSync(dirname(join(folder, file)), { recursive: true });
      writeFileSync(join(folder, file), `${code}\n`);
    }
    for (const files of programsOf(samples)) {
      for (const { file, line, message } of compile(files, folder, root)) {
        const sample = samples.get(file);
        const place = sample ? { ...sample, line: sample.line + line } : { path: join(folder, file), line };
        problems.push({ ...place, message });
      }
    }
  } finally {
    rmSync(folder, { recursive: true });
  }
  return { count: samples.size, problems };
}

/** Only TSX sees a browser's globals, and a sample that augments a module changes no other's types. */
function programsOf(samples) {
  const programs = new Map();
  for (const [file, { code }] of samples) {
    const key = /^declare (module|global)\b/m.test(code) ? file : file.endsWith('.tsx');
    programs.set(key, [...(programs.get(key) ?? []), file]);
  }
  return programs.values();
}

function compile(files, folder, root) {
  const isForBrowser = files[0].endsWith('.tsx');
  const config = {
    extends: join(root, 'tsconfig.base.json'),
    files: [PRELUDE, ...files],
    compilerOptions: {
      noEmit: true,
      checkJs: true,
      moduleDetection: 'force',
      noUnusedLocals: false,
      noUnusedParameters: false,
      ...(isForBrowser && { jsx: 'react-jsx', lib: ['es2023', 'esnext.disposable', 'dom'] }),
    },
  };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(config));
  const tsc = join(root, 'node_modules/typescript/bin/tsc');
  const { status, stdout, stderr, error } = spawnSync(process.execPath, [tsc, '--pretty', 'false'], {
    cwd: folder,
    encoding: 'utf8',
    timeout: TIMEOUT_MS,
  });
  if (error) throw error;
  const errors = [...stdout.matchAll(/^(\S.*?)\((\d+),\d+\): error (.*(?:\n .*)*)/gm)];
  if (status !== 0 && errors.length === 0) throw new Error(`tsc failed:\n${stdout}${stderr}`);
  return errors.map(([, file, line, message]) => ({ file, line: Number(line), message }));
}
