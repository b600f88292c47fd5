const examples = new Map<string, () => Promise<unknown>>([
  ['review', () => import('./review/main.js')],
  ['approval', () => import('./approval/main.js')],
  ['fan-out', () => import('./fan-out/main.js')],
]);

const runExample = examples.get(process.argv[2] ?? '');
if (!runExample) {
  console.error(`Name an example: npm run example:systems -- <${[...examples.keys()].join('|')}>`);
  process.exit(1);
}
await runExample();
