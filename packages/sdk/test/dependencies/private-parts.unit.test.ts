// Every private, experimental or undocumented part of Temporal and the AI SDK that Perdure uses.
// CONTRIBUTING.md has the steps of an upgrade.
import { AsyncLocalStorage } from 'node:async_hooks';
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { createContext } from 'node:vm';
import { expect, onTestFinished, test, vi } from 'vitest';
import { collect } from '../support/basics.js';

const require = createRequire(import.meta.url);

const CORE = '@temporalio/core-bridge/sdk-core/crates';
const CORE_WORKFLOW = `${CORE}/sdk-core/src/worker/workflow`;

/**
 * - `what`: the part, and what Perdure expects of it.
 * - `why`: what Perdure needs it for.
 * - `sign`: matches the code that uses it. Comments are left out.
 * - `files`: all the source files that `sign` matches, as `package/path` without `src/`.
 * - `check`: fails if the installed dependency has changed it.
 */
const PARTS = [
  {
    what: "Temporal's promise hook gets its Error and the activator through Promise.constructor",
    why: 'The prelude hands it an Error with no stack, since a stack for each promise is most of a task.',
    sign: /Promise,\s*'constructor'|'return globalThis\./,
    files: ['sdk/worker/bundling/prelude.ts'],
    check() {
      const source = installed('@temporalio/worker/lib/workflow/vm-shared.js');
      expect(source.match(/= promise\.constructor\.constructor;/g)).toHaveLength(2);
      expect(source.match(/'return [^']*'/g)).toEqual([
        "'return globalThis.__TEMPORAL_ACTIVATOR__'",
        "'return globalThis.Error'",
      ]);
      expect(source).toContain('new ErrorCtor().stack?.');
    },
  },
  {
    what: "The global __TEMPORAL_ACTIVATOR__ holds the current run's activator",
    why: 'It is the only way to the random storage and the query table.',
    sign: /__TEMPORAL_ACTIVATOR__/,
    files: [
      'sdk/worker/bundling/prelude.ts',
      'sdk/workflow/execution/random.ts',
      'sdk/workflow/execution/topic-backlog.ts',
    ],
    check() {
      const { info } = enterWorkflow();
      expect(require('@temporalio/workflow').workflowInfo()).toBe(info);
    },
  },
  {
    what: 'An activator keeps the currentRandomStorage that it is given',
    why: 'All runs share one. With one each, time and memory grow with the square of the cached runs.',
    sign: /currentRandomStorage/,
    files: ['sdk/workflow/execution/random.ts'],
    check() {
      const activator = enterWorkflow();
      expect(activator).toHaveProperty('currentRandomStorage', undefined);
      const storage = (activator.currentRandomStorage = sharedStorage());
      const stream = require('@temporalio/workflow').getRandomStream('test');
      expect(stream.with(() => storage.getStore())).toBe(stream);
    },
  },
  {
    what: "Within a random stream's with(), Math.random() calls an override of the stream's random()",
    why: 'A retry must draw the numbers of the failed try.',
    sign: /\.random = (?!random\b)|Object\.create\(getRandomStream/,
    files: ['sdk/workflow/execution/random.ts'],
    async check() {
      const activator = Object.assign(enterWorkflow(), { currentRandomStorage: sharedStorage() });
      const stream = Object.create(require('@temporalio/workflow').getRandomStream('test'));
      stream.random = () => 0.25;
      expect(await stream.with(() => Promise.resolve().then(() => activator.currentRandom()))).toBe(0.25);
      expect(installed('@temporalio/workflow/lib/global-overrides.js')).toMatch(
        /Math\.random = .*currentRandom/,
      );
    },
  },
  {
    what: 'The experimental getRandomStream gives the same numbers for the same seed and name',
    why: "The engine's draws must replay, and must not shift those of workflow code.",
    sign: /getRandomStream/,
    files: [
      'sdk/workflow/execution/random.ts',
      'sdk/workflow/hosts/service.ts',
      'sdk/workflow/steps/attempts.ts',
    ],
    check() {
      enterWorkflow();
      expect(require('@temporalio/workflow').getRandomStream('test').random()).toBe(0.34528217231854796);
    },
  },
  {
    what: "An entry of the activator's queryHandlers answers a query, also under a name that setHandler refuses",
    why: "Python's subscriber reads a closed run's topics by a query with the poll update's name.",
    sign: /queryHandlers/,
    files: ['sdk/workflow/execution/topic-backlog.ts'],
    async check() {
      const activator = enterWorkflow();
      const { name } = require('@temporalio/workflow-streams/workflow').workflowStreamPollUpdate;
      activator.queryHandlers.set(name, { handler: (request) => request });
      expect(await activator.queryWorkflowNextHandler({ queryName: name, args: ['asked'] })).toBe('asked');
    },
  },
  {
    what: 'A WorkflowStream looks its onPoll up for each poll',
    why: "A closing run lingers only if Temporal's own subscribers read it, and nothing else tells of a poll.",
    sign: /\bonPoll\b/,
    files: ['sdk/workflow/execution/topics.ts'],
    check() {
      const activator = enterWorkflow();
      const { WorkflowStream, workflowStreamPollUpdate } = require('@temporalio/workflow-streams/workflow');
      const stream = new WorkflowStream();
      expect(stream.onPoll).toBeTypeOf('function');
      stream.onPoll = () => 'wrapped';
      expect(activator.updateHandlers.get(workflowStreamPollUpdate.name).handler({})).toBe('wrapped');
    },
  },
  {
    what: "The publish signal of Workflow Streams, its rule for repeats, and the fields of a stream's state",
    why: "The reader rebuilds a run's topics from history, with the offsets that the run has.",
    sign: /@temporalio\/workflow-streams\/(workflow|client)\b|__temporal_workflow_stream/,
    files: [
      'sdk/client/operations/topic-publisher.ts',
      'sdk/history/decode/decoder.ts',
      'sdk/history/decode/entries.ts',
      'sdk/history/follow/topic-log.ts',
      'sdk/protocol/stored/run-records.ts',
      'sdk/protocol/stored/topics.ts',
      'sdk/workflow/execution/topic-backlog.ts',
      'sdk/workflow/execution/topics.ts',
    ],
    check() {
      const activator = enterWorkflow();
      const stream = new (require('@temporalio/workflow-streams/workflow').WorkflowStream)();
      const { handler } = activator.signalHandlers.get('__temporal_workflow_stream_publish');
      const { Payload } = require('@temporalio/proto').temporal.api.common.v1;
      const payload = require('@temporalio/common').defaultPayloadConverter.toPayload('item');
      const item = { topic: 'log', data: Buffer.from(Payload.encode(payload).finish()).toString('base64') };
      for (const sequence of [2, 2, 1]) handler({ items: [item], publisher_id: 'a', sequence });
      expect(stream.getState()).toEqual({
        log: [{ ...item, offset: 0 }],
        base_offset: 0,
        publisher_sequences: { a: 2 },
        publisher_last_seen: { a: expect.any(Number) },
      });
    },
  },
  {
    what: "A bundle's entry requires two modules of @temporalio/workflow/lib, and no other",
    why: "The prebuilt engine supplies them, so that a worker compiles only the user's code.",
    sign: /@temporalio\/workflow\/lib\/(global-overrides|worker-interface)\.js/,
    files: ['sdk/workflow/entry/modules.cts'],
    check() {
      const required = installed('@temporalio/worker/lib/workflow/bundler.js').match(
        /(?<=require\(')@temporalio[^']+/g,
      );
      expect(required).toEqual([
        '@temporalio/workflow/lib/worker-interface.js',
        '@temporalio/workflow/lib/global-overrides.js',
      ]);
    },
  },
  {
    what: 'A bundle sets __TEMPORAL__.importWorkflows, and keeps its modules in the global __webpack_module_cache__',
    why: 'The worker loads the bundle outside any run, to read its definitions. The engine shares that cache.',
    sign: /__TEMPORAL__|__webpack_module_cache__/,
    files: ['sdk/worker/bundling/inspect-bundle.ts'],
    check() {
      expectInstalled(
        '@temporalio/worker/lib/workflow/bundler.js',
        "library: '__TEMPORAL__'",
        'exports.importWorkflows =',
      );
      expectInstalled(
        '@temporalio/worker/lib/workflow/bundler/patch-module-cache.js',
        "= 'globalThis.__webpack_module_cache__'",
      );
    },
  },
  {
    what: "The globals of Temporal's sandbox",
    why: 'A bundle is inspected with the same ones, and the shared random storage is an AsyncLocalStorage.',
    sign: /createContext\(\{|sandbox\.AsyncLocalStorage/,
    files: ['sdk/worker/bundling/inspect-bundle.ts', 'sdk/workflow/execution/random.ts'],
    check() {
      const context = createContext();
      require('@temporalio/worker/lib/workflow/vm-shared.js').injectGlobals(context);
      expect(Object.getOwnPropertyNames(context).sort().join(' ')).toBe(
        'AbortController AsyncLocalStorage TextDecoder TextEncoder URL URLSearchParams assert console',
      );
    },
  },
  {
    what: "Temporal's webpack configuration has a rule for TypeScript, which a regular expression selects",
    why: 'The rule is widened to .mts and .cts, and to node_modules.',
    sign: /module\?\.rules/,
    files: ['sdk/worker/bundling/bundle-workflows.ts'],
    check: () =>
      expectInstalled(
        '@temporalio/worker/lib/workflow/bundler.js',
        'test: /\\.ts$/, exclude: /node_modules/,',
      ),
  },
  {
    what: 'decodeTypedSearchAttributes, of @temporalio/common/lib',
    why: 'The raw list and describe calls give search attributes as payloads.',
    sign: /@temporalio\/common\/lib\/converter\/payload-search-attributes\.js/,
    files: ['sdk/client/operations/search-attributes.ts'],
    check() {
      const {
        decodeTypedSearchAttributes,
      } = require('@temporalio/common/lib/converter/payload-search-attributes.js');
      const metadata = { encoding: Buffer.from('json/plain'), type: Buffer.from('Keyword') };
      expect(
        decodeTypedSearchAttributes({ Stage: { metadata, data: Buffer.from('"first"') } }).getAll(),
      ).toEqual([{ key: { name: 'Stage', type: 'KEYWORD' }, value: 'first' }]);
    },
  },
  {
    what: 'A local activity is the marker core_local_activity, with its `result`, and its `seq` in `data`',
    why: "The reader takes an agent's definition and local tools' results from it.",
    sign: /core_local_activity/,
    files: ['sdk/history/source/event-payloads.ts', 'sdk/history/views/differing-step.ts'],
    check() {
      expectInstalled(
        `${CORE}/protos/src/protos/constants.rs`,
        'LOCAL_ACTIVITY_MARKER_NAME: &str = "core_local_activity"',
      );
      expectInstalled(
        `${CORE}/protos/src/protos/mod.rs`,
        'hm.insert("data".to_string(), jsonified)',
        'hm.insert("result".to_string()',
      );
      expect(
        installed(`${CORE}/protos/protos/local/temporal/sdk/core/external_data/external_data.proto`),
      ).toMatch(/message LocalActivityMarkerData \{\s*uint32 seq = 1;/);
    },
  },
  {
    what: 'The message of a replay that went another way has [TMPRL1100]',
    why: 'The command tells changed code from other failures of a workflow task.',
    sign: /TMPRL\d+/,
    files: ['sdk/cli/runs/explain-steps.ts'],
    check: () =>
      expectInstalled(`${CORE_WORKFLOW}/mod.rs`, '#[error("[TMPRL1100] Nondeterminism error: {0}")]'),
  },
  {
    what: 'That message names an activity, a child, a local activity or a history event',
    why: 'The command finds the step at which the code differs.',
    sign: /of scheduled event|LocalActivity\\\(|HistoryEvent\\\(/,
    files: ['sdk/history/views/differing-step.ts'],
    check() {
      const mismatch = "of scheduled event '{}' does not \\ match";
      expectInstalled(`${CORE_WORKFLOW}/machines/activity_state_machine.rs`, `Activity id ${mismatch}`);
      expectInstalled(
        `${CORE_WORKFLOW}/machines/child_workflow_state_machine.rs`,
        `id ${mismatch}`,
        `type ${mismatch}`,
      );
      expectInstalled(
        `${CORE_WORKFLOW}/mod.rs`,
        'enum CommandID { Timer(u32), Activity(u32), LocalActivity(u32),',
      );
      expectInstalled(`${CORE}/protos/src/protos/mod.rs`, '"HistoryEvent(id: {}');
    },
  },
  {
    what: "A replay's error is a dump of Rust's Failure, whose first field is its message",
    why: 'replayHistories() gives the one sentence that matters.',
    sign: /Failure \{ message/,
    files: ['sdk/testing/replay-histories.ts'],
    check() {
      expectInstalled(
        `${CORE_WORKFLOW}/managed_run.rs`,
        'format!("Workflow activation completion failed: {:?}", &failure)',
      );
      expectInstalled(
        `${CORE}/protos/protos/api_upstream/temporal/api/failure/v1/message.proto`,
        'message Failure { string message = 1;',
      );
    },
  },
  {
    what: 'The log lines "No workflows registered" and "Workflow failed"',
    why: "The first is dropped for a rate-limited model's queue, and the second for an experiment's runs.",
    sign: /No workflows registered|'Workflow failed'/,
    files: ['sdk/observability/temporal-runtime.ts'],
    check() {
      expectInstalled('@temporalio/worker/lib/worker.js', "logger.warn('No workflows registered");
      expectInstalled(
        '@temporalio/workflow/lib/logs.js',
        "log.warn('Workflow failed',",
        'taskQueue: info.taskQueue',
      );
    },
  },
  {
    what: 'A call on a closed connection fails with "Channel has been shut down"',
    why: 'It becomes a ConnectionError that says that the client is closed.',
    sign: /Channel has been shut down/,
    files: ['sdk/client/operations/typed-errors.ts'],
    check: () =>
      expectInstalled(
        '@grpc/grpc-js/build/src/internal-channel.js',
        "new Error('Channel has been shut down')",
      ),
  },
  {
    what: 'The experimental types StorageDriver and SerializationContext',
    why: "A payload store is one of Temporal's drivers, and is told which workflow a payload is of.",
    sign: /\bStorageDriver|SerializationContext/,
    files: ['sdk/connection/payload-codec.ts'],
    check() {
      expectInstalled(
        '@temporalio/common/lib/converter/extstore.d.ts',
        'store(context: StorageDriverStoreContext, payloads: Payload[]): Promise<StorageDriverClaim[]>',
        'retrieve(context: StorageDriverRetrieveContext, claims: StorageDriverClaim[]): Promise<Payload[]>',
      );
      expectInstalled(
        '@temporalio/common/lib/converter/payload-codec.d.ts',
        'encode(payloads: Payload[], context?: SerializationContext)',
      );
    },
  },
  {
    what: "The experimental S3StorageDriver: its name, its keys, and its client's three methods",
    why: 'PERDURE_PAYLOAD_URL gives it a client that adds the prefix, and checks the key of each reference.',
    sign: /S3StorageDriver/,
    files: ['sdk/connection/s3-payload-store.ts'],
    check: () =>
      expectInstalled(
        '@temporalio/external-storage-s3/src/driver.ts',
        "DRIVER_TYPE = 'aws.s3driver'",
        'key = `v0${contextSegments}/d/sha256/${hashValue}`',
        'this.client.objectExists(bucket, key, { abortSignal })',
        'this.client.putObject(bucket, key, payloadBytes, { abortSignal })',
        'this.client.getObject(bucket, key, { abortSignal })',
      ),
  },
  {
    what: "@temporalio/proto takes protobufjs's roots.__temporal as its root, or else makes one",
    why: "That entry is kept empty, so that an app's own version of Temporal can load beside Perdure's.",
    sign: /\b__temporal\b/,
    files: ['sdk/connection/protobuf-roots.ts'],
    check: () =>
      expectInstalled(
        '@temporalio/proto/protos/json-module.js',
        'require("protobufjs/light")',
        '($protobuf.roots["__temporal"] || ($protobuf.roots["__temporal"] = new $protobuf.Root()))',
      ),
  },
  {
    what: "An activity's experimental cancellationDetails",
    why: "An attempt tells the workflow's cancel from a worker's shutdown.",
    sign: /cancellationDetails/,
    files: ['sdk/worker/activities/attempt.ts', 'sdk/worker/heartbeats/heartbeats.ts'],
    check() {
      const { ActivityCancellationDetails } = require('@temporalio/common');
      expect(ActivityCancellationDetails.fromProto({ isCancelled: true }).cancelRequested).toBe(true);
      expect(require('@temporalio/activity').Context.prototype).toSatisfy(
        (each) => 'cancellationDetails' in each,
      );
    },
  },
  {
    what: 'The core times an activity out by a timer of its own, which only heartbeats through the core reset',
    why: 'An attempt that the watchdog kept alive ignores that timeout, and reports to the server directly.',
    sign: /\?\.timedOut/,
    files: ['sdk/worker/heartbeats/heartbeats.ts'],
    check: () =>
      expectInstalled(
        `${CORE}/sdk-core/src/worker/activities.rs`,
        'ActivityLocalTimeoutKind::Heartbeat',
        'ActivityCancelReason::TimedOut',
        'timeout_resetter',
      ),
  },
  {
    what: 'The experimental failure category BENIGN',
    why: "Temporal does not log or count a failed attempt, which is the workflow's to retry.",
    sign: /BENIGN/,
    files: ['sdk/worker/activities/attempt.ts'],
    check() {
      const {
        ApplicationFailure,
        defaultFailureConverter,
        defaultPayloadConverter,
      } = require('@temporalio/common');
      const failure = defaultFailureConverter.errorToFailure(
        ApplicationFailure.create({ category: 'BENIGN' }),
        defaultPayloadConverter,
      );
      expect(failure.applicationFailureInfo.category).toBe(1);
    },
  },
  {
    what: 'An MCP client sends through its private `transport`, and passes on the very object of the arguments',
    why: "@ai-sdk/mcp tells no server of a cancel. Perdure does, and finds the request's id by that object.",
    sign: /\)\.transport\b/,
    files: ['sdk/worker/tools/mcp-connection.ts'],
    async check() {
      const { createMCPClient } = await import('@ai-sdk/mcp');
      const server = { capabilities: { tools: {} }, serverInfo: { name: 'test', version: '1' } };
      const transport = {
        async start() {},
        async close() {},
        async send({ id, method, params }) {
          const result =
            method === 'initialize'
              ? { ...server, protocolVersion: params.protocolVersion }
              : { content: [] };
          if (id !== undefined) queueMicrotask(() => transport.onmessage({ jsonrpc: '2.0', id, result }));
        },
      };
      const client = await createMCPClient({ transport });
      const send = vi.spyOn(client.transport, 'send');
      const input = {};
      await client.callTool({ name: 'echo', arguments: input });
      expect(send.mock.lastCall[0].params.arguments).toBe(input);
    },
  },
  {
    what: "An MCP client's private `protocolEra` is 'modern' where a call may need headers from a listing",
    why: 'A worker lists the tools of such a server before its first call.',
    sign: /protocolEra/,
    files: ['sdk/worker/tools/mcp-connection.ts'],
    check: () =>
      expectInstalled(
        '@ai-sdk/mcp/src/tool/mcp-client.ts',
        "this.protocolEra = 'modern';",
        'this.toolHeaderBindings.set(',
      ),
  },
  {
    what: 'Experimental_StdioMCPTransport has its private `process` as soon as start() returns',
    why: "@ai-sdk/mcp does not wait for a server's process to end, nor tell that it has died.",
    sign: /Experimental_StdioMCPTransport|@ai-sdk\/mcp\/mcp-stdio|\['process'\]/,
    files: ['sdk/worker/tools/mcp-connection.ts'],
    async check() {
      const { Experimental_StdioMCPTransport } = await import('@ai-sdk/mcp/mcp-stdio');
      const transport = new Experimental_StdioMCPTransport({
        command: process.execPath,
        args: ['--version'],
      });
      onTestFinished(() => transport.close());
      const started = transport.start();
      expect(transport.process.pid).toBeTypeOf('number');
      await started;
    },
  },
  {
    what: 'experimental_streamLanguageModelCall makes one call, parses its tool calls, and runs no tool',
    why: 'The workflow drives every retry and every tool, which streamText would do itself.',
    sign: /experimental_streamLanguageModelCall/,
    files: ['sdk/worker/models/stream-answer.ts'],
    async check() {
      const { experimental_streamLanguageModelCall: call, jsonSchema } = await import('ai');
      const { scriptedModel } = await import('../../dist/testing/scripted-model.js');
      const model = scriptedModel({ text: 'Hi', toolCalls: [{ name: 'echo', input: { n: 1 } }] });
      const echo = { inputSchema: jsonSchema({ type: 'object' }), execute: vi.fn() };
      const { stream } = await call({ model, messages: [{ role: 'user', content: 'Hi' }], tools: { echo } });
      expect(await collect(stream)).toEqual(
        expect.arrayContaining(
          [
            { type: 'text-delta', text: 'Hi' },
            { type: 'tool-call', toolName: 'echo', input: { n: 1 } },
            { type: 'model-call-end', finishReason: 'tool-calls', usage: expect.any(Object) },
          ].map((part) => expect.objectContaining(part)),
        ),
      );
      expect(model.requests).toHaveLength(1);
      expect(echo.execute).not.toHaveBeenCalled();
    },
  },
  {
    what: "The AI SDK knows its schemas by Symbol.for('vercel.ai.schema')",
    why: 'The AI SDK cannot load in the sandbox, where Perdure makes and recognises such schemas itself.',
    sign: /vercel\.ai\./,
    files: ['sdk/protocol/util/schema.ts', 'sdk/workflow/define/sandbox-ai.ts'],
    async check() {
      const { asSchema, jsonSchema } = await import('ai');
      const own = (await import('../../dist/workflow/define/sandbox-ai.js')).jsonSchema({ type: 'object' });
      expect(Symbol.for('vercel.ai.schema') in jsonSchema({})).toBe(true);
      expect(asSchema(own)).toBe(own);
    },
  },
];

/** What looks private. Each match in the source must match the `sign` of an entry that names the file. */
const SUSPECT =
  /(?<=['"])(@temporalio\/[\w-]+|@ai-sdk\/[\w-]+|ai)\/[^'"]+|\b[eE]xperimental_\w+|\b__(TEMPORAL|temporal|webpack)\w*/g;

test.for(PARTS.map((part) => [part.what, part]))('%s', ([, { check }]) => check());

test('each part is used by the files that its entry names, and by no other', () => {
  const usersOf = (sign) => SOURCES.flatMap(([file, code]) => (sign.test(code) ? file : []));
  expect(PARTS.map(({ what, sign }) => [what, usersOf(sign).sort()])).toEqual(
    PARTS.map(({ what, files }) => [what, files.toSorted()]),
  );
});

test('every deep import, experimental name and private global in the source has an entry', () => {
  const unlisted = SOURCES.flatMap(([file, code]) =>
    (code.match(SUSPECT) ?? [])
      .filter((use) => !PARTS.some(({ sign, files }) => files.includes(file) && sign.test(use)))
      .map((use) => `${file}: ${use}`),
  );
  expect(unlisted).toEqual([]);
});

const PACKAGES = fileURLToPath(new URL('../../..', import.meta.url));

/** Each source file's name and its code, without the lines that are comments. */
const SOURCES = readdirSync(PACKAGES).flatMap((name) =>
  readdirSync(join(PACKAGES, name, 'src'), { recursive: true })
    .filter((file) => /\.[cm]?[jt]sx?$/.test(file) && !/\.test(-d)?\./.test(file))
    .map((file) => [
      `${name}/${file.replaceAll('\\', '/')}`,
      readFileSync(join(PACKAGES, name, 'src', file), 'utf8').replace(/^\s*(\/\/|\/?\*).*$/gm, ''),
    ]),
);

/** The text of a file in an installed package. */
function installed(path) {
  const [, name, file] = /^(@[^/]+\/[^/]+)\/(.+)$/.exec(path);
  return readFileSync(join(dirname(require.resolve(`${name}/package.json`)), file), 'utf8');
}

/** Any run of white space counts as one space. */
function expectInstalled(path, ...pieces) {
  const source = installed(path).replace(/\s+/g, ' ');
  expect(
    pieces.filter((piece) => !source.includes(piece)),
    `What ${path} lacks`,
  ).toEqual([]);
}

/** Makes this test's code run as workflow code does, and returns Temporal's state of that run. */
function enterWorkflow() {
  const { Activator } = require('@temporalio/workflow/lib/internals.js');
  const activator = new Activator({ info: { unsafe: {} }, randomnessSeed: [1] });
  vi.stubGlobal('__TEMPORAL_ACTIVATOR__', activator);
  onTestFinished(() => vi.unstubAllGlobals());
  return activator;
}

function sharedStorage() {
  const storage = new AsyncLocalStorage();
  onTestFinished(() => storage.disable());
  return storage;
}
