// Type-checks the code samples of the Markdown pages against the built packages, and follows their relative
// links. It takes the pages to check as arguments, and by default checks all of the repository's.
import { readdirSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { checkLinks } from './links.mjs';
import { readPage } from './page.mjs';
import { checkSamples } from './samples.mjs';

const root = fileURLToPath(new URL('../..', import.meta.url));

function pagesIn(folder) {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    // The API reports are generated, and hold declarations that do not stand alone.
    if (/^(\..*|node_modules|dist|.*\.api\.md)$/.test(entry.name)) return [];
    if (entry.isDirectory()) return pagesIn(path);
    return entry.name.endsWith('.md') ? [path] : [];
  });
}

const named = process.argv.slice(2).map((path) => resolve(path));
const pages = (named.length > 0 ? named : pagesIn(root)).map(readPage);
const links = checkLinks(pages);
const samples = checkSamples(pages, root);
const problems = [...links.problems, ...samples.problems];

problems.sort((a, b) => a.path.localeCompare(b.path) || a.line - b.line);
for (const { path, line, message } of problems) console.error(`${relative('.', path)}:${line}: ${message}`);
console.log(
  `Pages: ${pages.length}. Samples: ${samples.count}. Links: ${links.count}. Problems: ${problems.length}.`,
);
if (problems.length > 0) process.exitCode = 1;
