// Writes the bundle of temporal-workflows.js to the path that it is given.
import { writeFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { AiSdkPlugin } from '@temporalio/ai-sdk';
import { bundleWorkflowCode } from '@temporalio/worker';
import { customProvider } from 'ai';

const { code } = await bundleWorkflowCode({
  workflowsPath: fileURLToPath(new URL('temporal-workflows.js', import.meta.url)),
  plugins: [new AiSdkPlugin({ modelProvider: customProvider({}) })],
});
await writeFile(process.argv[2], code);
