// A lint rule: each folder of the SDK imports only itself and the folders before it, types included.
import { dirname, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

const SOURCE = fileURLToPath(new URL('../../packages/sdk/src', import.meta.url));

/** In the order in which a turn travels. An `index.ts` comes after all that its folder holds. */
const ORDER = `
  protocol/errors protocol/util protocol/api protocol/stored protocol/transcript protocol
  workflow/define workflow/execution workflow/run workflow/steps workflow/agent workflow/context
  workflow/hosts workflow/entry workflow
  connection stream
  history/source history/decode history/follow history/views history
  backend observability
  client/operations client
  worker/bundling worker/heartbeats worker/exec worker/models worker/prompt worker/tools worker/registry
  worker/activities worker
  http http/ui http/chat http/gateway
  testing/download testing/dev-server testing
  .
  cli/terminal cli/files cli/project cli/program cli/runs cli/dev cli/doctor cli/commands cli
  internal
`
  .trim()
  .split(/\s+/);

/** A file that is the only one of its folder which others may import. */
const DOORS = { history: 'history/index.js' };

const pathOf = (file) => relative(SOURCE, file).split(sep).join('/');
const topOf = (path) => path.split('/')[0];

function rankOf(path) {
  const folder = dirname(path);
  const isIndex = /\/index\.[jt]s$/.test(path);
  return isIndex ? ORDER.findLastIndex((each) => `${each}/`.startsWith(`${folder}/`)) : ORDER.indexOf(folder);
}

/** What is wrong with one file importing another, if anything. Both are paths within the SDK's source. */
export function problemWith(from, to) {
  if (rankOf(from) < 0) return `Add ${dirname(from)}/ to the order in scripts/lint/folder-order.mjs.`;
  const door = topOf(from) !== topOf(to) && DOORS[topOf(to)];
  if (door && door !== to) return `Outside ${topOf(to)}/, import only ${door}.`;
  if (rankOf(to) > rankOf(from))
    return `${dirname(from)}/ comes before ${dirname(to)}/, and must not import it.`;
  return undefined;
}

function create(context) {
  function check({ source }) {
    if (typeof source?.value !== 'string' || !source.value.startsWith('.')) return;
    const to = resolve(dirname(context.filename), source.value);
    const message = problemWith(pathOf(context.filename), pathOf(to));
    if (message) context.report({ message, node: source });
  }
  const kinds = [
    'ImportDeclaration',
    'ImportExpression',
    'ExportNamedDeclaration',
    'ExportAllDeclaration',
    'TSImportType',
  ];
  return Object.fromEntries(kinds.map((kind) => [kind, check]));
}

export default { meta: { name: 'perdure' }, rules: { 'folder-order': { create } } };
