import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { unescape } from 'node:querystring';
import { readPage } from './page.mjs';

const OUTSIDE = /^([a-z][a-z\d+.-]*:|\/\/)/i;

/** Follows each relative link and image to its file and its heading. Outside URLs are not fetched. */
export function checkLinks(pages) {
  const known = new Map(pages.map((page) => [page.path, page]));

  function problemOf({ path, url }) {
    const [file, anchor] = url.split('#').map((part) => unescape(part));
    if (file.startsWith('/')) return 'must be a path from this page.';
    const target = file ? resolve(dirname(path), file) : path;
    if (!existsSync(target)) return 'leads to no file.';
    if (!anchor) return undefined;
    if (!target.endsWith('.md')) return 'has an anchor, and only those of Markdown pages can be checked.';
    const { anchors } = known.get(target) ?? readPage(target);
    return anchors.has(anchor) ? undefined : `leads to no heading. The page has: ${[...anchors].join(', ')}.`;
  }

  const links = pages
    .flatMap(({ path, links }) => links.map((link) => ({ path, ...link })))
    .filter(({ url }) => !OUTSIDE.test(url));
  const problems = links.flatMap((link) => {
    const problem = problemOf(link);
    return problem ? [{ ...link, message: `The link ${link.url} ${problem}` }] : [];
  });
  return { count: links.length, problems };
}
