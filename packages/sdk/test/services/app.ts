import { fileApp, fileProvider, fixture, PRICE, restlessServer, temporalAt } from '../support/harness.js';
import { stubTools } from '../support/stubs.js';

export const { address } = await restlessServer(400);
export const temporal = temporalAt(address);
export const provider = await fileProvider();
export const stubs = stubTools({ work: {}, once: { retry: { maxAttempts: 1 } } });
export const workflowsPath = fixture('systems.ts');
export const options = {
  address,
  workflowsPath,
  models: { main: { model: provider.model('main'), price: PRICE } },
  tools: stubs.tools,
};
export const app = await fileApp(options);
export const client = app.client();
