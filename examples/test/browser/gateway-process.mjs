// A gateway in a process of its own, for tests that kill it.
import { createServer } from 'node:http';
import { createClient } from '@perdure/sdk/client';
import { createGateway, toNodeListener } from '@perdure/sdk/http';

const { port, accessToken, ...settings } = JSON.parse(process.argv[2]);
process.on('disconnect', () => process.exit());

const client = await createClient(settings);
const gateway = createGateway({ client, workflows: ['supportAgent', 'resolveComplaint'], accessToken });
createServer(toNodeListener(gateway)).listen(port, '127.0.0.1', () => process.send('ready'));
