import { readFileSync } from 'node:fs';
import Slugger from 'github-slugger';
import { fromMarkdown } from 'mdast-util-from-markdown';

const nodesOf = (node) => [node, ...(node.children ?? []).flatMap(nodesOf)];
const textOf = (node) => node.value ?? (node.children ?? []).map(textOf).join('');

/** A Markdown file's code blocks and links, each with its line, and the anchors that GitHub gives it. */
export function readPage(path) {
  const page = { path, blocks: [], links: [], anchors: new Set() };
  const slugger = new Slugger();
  for (const node of nodesOf(fromMarkdown(readFileSync(path, 'utf8')))) {
    const { line } = node.position.start;
    if (node.type === 'code') page.blocks.push({ line, language: node.lang, code: node.value });
    else if (node.type === 'heading') page.anchors.add(slugger.slug(textOf(node)));
    else if (node.url !== undefined) page.links.push({ line, url: node.url });
    else if (node.type === 'html') {
      for (const [, url] of node.value.matchAll(/\s(?:href|src|srcset)=["']([^"']*)/g))
        page.links.push({ line, url });
    }
  }
  return page;
}
