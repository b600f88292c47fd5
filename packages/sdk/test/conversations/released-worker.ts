// A worker on the packages of another checkout, with one agent for each of the test's accounts.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { INSTRUCTIONS, tools } from './contents.js';
import { FAMILIES } from './families.js';

const { checkout, agents, ...settings } = JSON.parse(process.argv[2]);
const load = (file) => import(pathToFileURL(join(checkout, 'packages/sdk/dist', file)).href);
const { createRuntime, createWorker } = await load('index.js');
const { agent } = await load('workflow/index.js');

const definitions = agents.map(({ name, family, baseURL, compaction }) =>
  agent(name, {
    model: FAMILIES[family].model({ baseURL, apiKey: 'stand-in' }),
    instructions: INSTRUCTIONS,
    tools: tools.map((tool) => tool.name),
    compaction,
  }),
);
const runtime = createRuntime({ tools });
for (const definition of definitions) runtime.registry.register(definition);
await (await createWorker({ ...settings, runtime })).run();
