// The worker of `perdure dev`. Each edit gets a new process, since Node cannot unload a module.
import '../../connection/protobuf-roots.js';
import { once } from 'node:events';
import { openBackend } from '../../backend/backend.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import { assembleWorker, loadProgram } from '../../worker/create-worker.js';
import { connectNatively } from '../../worker/native-connection.js';
import type { Worker } from '../../worker/worker.js';
import { loadConfig } from '../project/config.js';
import { summarize } from '../project/definitions.js';
import { onDevServer, settingsOf } from '../project/project.js';
import { importWorkerOptions } from '../project/user-code.js';
import type { Report, Target } from './workers.js';

const GRACE_MS = 2_000;

/** A step may ignore its signal, and the server may be gone. */
const EXIT_AFTER_MS = GRACE_MS + 3_000;

const report = (message: Report): void => void process.send!(message);

let worker: Worker | undefined;

process.once('disconnect', () => {
  setTimeout(() => process.exit(0), worker ? EXIT_AFTER_MS : 0);
  void worker?.shutdown().catch(() => {});
});

async function load({ address, namespace, taskQueue }: Target): Promise<Worker> {
  const project = onDevServer(loadConfig(process.cwd(), process.env), { address, namespace });
  // A client that the project's code makes must reach this server too.
  const variables = {
    TEMPORAL_ADDRESS: address,
    TEMPORAL_NAMESPACE: namespace,
    TEMPORAL_TASK_QUEUE: taskQueue,
  };
  Object.assign(process.env, project.env);
  for (const name of Object.keys(process.env)) if (name.startsWith('TEMPORAL_')) delete process.env[name];
  Object.assign(process.env, variables);

  const options = { ...(await importWorkerOptions(project)), shutdownGraceTime: GRACE_MS };
  const program = await loadProgram(options);
  const definitions = await summarize(program);
  const settings = settingsOf(project, { payloadStore: options.payloadStore, taskQueue });
  const backend = await openBackend(settings, options.temporal?.dataConverter);
  const connection = await connectNatively(settings);
  const loaded = await assembleWorker(program, options, backend, connection, () => backend.close());
  const served = definitions.filter(({ kind }) => kind !== 'service').map(({ name }) => name);
  report({ names: program.catalog.names, served });

  // It takes work only when told to, since a newer edit may have overtaken it.
  await once(process, 'message');
  return loaded;
}

try {
  worker = await load(JSON.parse(process.argv[2]!));
} catch (error) {
  report({ error: messageOf(error) });
}
if (worker) {
  await worker.run();
  process.exit(0);
}
