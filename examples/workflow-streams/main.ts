const examples = new Map<string, () => Promise<unknown>>([
  ['topics', () => import('./topics/main.js')],
  ['reconnect', () => import('./reconnect/main.js')],
  ['publisher', () => import('./publisher/main.js')],
  ['bounded', () => import('./bounded/main.js')],
  ['tokens', () => import('./tokens/main.js')],
]);

const runExample = examples.get(process.argv[2] ?? '');
if (!runExample) {
  console.error(`Name an example: npm run example:streams -- <${[...examples.keys()].join('|')}>`);
  process.exit(1);
}
await runExample();
