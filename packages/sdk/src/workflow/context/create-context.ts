import type { SearchAttributeUpdatePair } from '@temporalio/common';
import { defineQuery, patched, setHandler, upsertSearchAttributes } from '@temporalio/workflow';
import { messagesCheck, promptCheck } from '../../protocol/api/agent-io.js';
import { textOf, userItem } from '../../protocol/api/messages.js';
import { attributeChangesCheck, type SearchAttributeChanges } from '../../protocol/api/search-attributes.js';
import { instructionsCheck, settingChecks } from '../../protocol/api/settings.js';
import { DefinitionError, InvalidInputError } from '../../protocol/errors/index.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import { copy, pack, packPlain, unpack } from '../../protocol/stored/pack.js';
import { toRecord } from '../../protocol/stored/records.js';
import { signalNameCheck } from '../../protocol/stored/signals.js';
import * as check from '../../protocol/util/checks.js';
import { optionalMilliseconds, toMilliseconds } from '../../protocol/util/duration.js';
import { assertSize, SAFE_PAYLOAD_BYTES } from '../../protocol/util/limits.js';
import { SEALS_FAILURES } from '../../protocol/util/sandbox.js';
import { toPortableSchema, validateAnswer } from '../../protocol/util/schema.js';
import { byteLength } from '../../protocol/util/values.js';
import type { BaseContext, ModelCallOptions, ModelCallResult, WorkflowContext } from '../define/context.js';
import type { Definition } from '../define/definition.js';
import type { Run } from '../run/run.js';
import { callModel } from '../steps/model-step.js';
import { runTool } from '../steps/tool-step.js';
import { Transcript } from '../steps/transcript.js';
import { signalStep, sleepStep } from '../steps/wait-steps.js';
import { startChildStep } from './children.js';
import { createSystemContext } from './create-system-context.js';
import { guardOf } from './guard.js';

const modelCallCheck = check.shape({
  prompt: promptCheck,
  messages: messagesCheck,
  instructions: instructionsCheck,
  schema: check.schema,
  retry: check.retry,
  ...settingChecks,
});

/** The ways in which code ends its run other than by returning or throwing. */
export interface Endings {
  continueAsNew(input: unknown): void;
  fail(error: unknown): void;
}

/** The `ctx` of a workflow or a handler. */
export function createContext(run: Run, input: unknown, { continueAsNew, fail }: Endings): WorkflowContext {
  const guard = guardOf(run);
  /** The latest conversation that was answered. A loop that keeps adding to it sends only what is new. */
  let conversation = new Transcript();

  async function model(
    name: string | readonly string[],
    options: ModelCallOptions,
  ): Promise<ModelCallResult<unknown>> {
    const models = [name].flat();
    check.assertInput('ctx.model()', check.listOf(check.name), models.length > 0 ? models : [undefined]);
    check.assertInput('ctx.model()', modelCallCheck, options);
    const { prompt, messages, instructions, schema, retry, ...settings } = options;
    if ((prompt === undefined) === !messages?.length) {
      throw new InvalidInputError('ctx.model()', [{ path: '', message: 'give either prompt or messages' }]);
    }
    const output = schema && (await toPortableSchema(schema));
    if (schema && !output) {
      throw new DefinitionError(
        'The schema of ctx.model() has no JSON Schema form. Use zod 4.2 or later, arktype, ' +
          "valibot's toStandardJsonSchema(), or the AI SDK's jsonSchema().",
      );
    }
    // A copy, since the caller may go on changing its messages.
    const items =
      prompt === undefined ? copy(messages, 'A message').map((message) => ({ message })) : [userItem(prompt)];
    const transcript = conversation.branch();
    transcript.replaceWith(items);
    transcript.setup = { instructions, output, settings };
    const { result, value, spend } = await callModel(run, {
      models,
      transcript,
      retry,
      identity: [models, items, instructions, output],
      judge: schema && (({ content }) => validateAnswer(schema, textOf(content))),
    });
    if (messages) conversation = transcript;
    const { content, finishReason } = result;
    return { result: schema ? value : textOf(content), content, finishReason, ...spend };
  }

  async function tool(name: string, given?: unknown): Promise<unknown> {
    check.assertInput('ctx.tool()', check.name, name);
    const toolInput = copy(given, `The input of tool "${name}"`);
    const result = await run.step({ kind: 'tool', name, input: toolInput }, async (step) => {
      const plan = await run.execution.worker.ask('planTool', { name, input: toolInput });
      return (await runTool(run, step, { input: toolInput, plan })).result;
    });
    run.patchState(result);
    return result.output;
  }

  async function sleep(duration: number | string): Promise<void> {
    const name = typeof duration === 'number' ? `${Math.ceil(duration)}ms` : duration;
    return sleepStep(run, toMilliseconds(duration, 'ctx.sleep()'), name);
  }

  async function waitForSignal(name: string, options: { timeout?: number | string } = {}): Promise<unknown> {
    check.assertInput('ctx.waitForSignal()', signalNameCheck, name);
    check.assertInput('ctx.waitForSignal()', check.shape({ timeout: check.duration }), options);
    return signalStep(run, name, optionalMilliseconds(options.timeout, 'ctx.waitForSignal()'));
  }

  async function setSearchAttributes(attributes: SearchAttributeChanges): Promise<void> {
    check.assertInput('ctx.setSearchAttributes()', attributeChangesCheck, attributes);
    const typed = await run.execution.worker.ask('typeAttributes', { attributes });
    if (typed.length > 0 && !run.lifecycle.isClosing)
      upsertSearchAttributes(typed as SearchAttributeUpdatePair[]);
  }

  const base: BaseContext = {
    input,
    get metadata() {
      return {
        runId: run.id,
        accumulatedCost: run.ledger.spend.costUsd,
        usage: { ...run.ledger.spend.usage },
      };
    },
    model: guard(model),
    tool: guard(tool),
    run: guard(
      async (target: Definition | string, given?: unknown) => startChildStep(run, target, given).result,
    ),
    sleep: guard(sleep),
    waitForSignal: guard(waitForSignal),
    setSearchAttributes: guard(setSearchAttributes),
    emit(name, data) {
      check.assertInput('ctx.emit()', check.name, name);
      const subject = `The event "${name}"`;
      const packed = pack({ name, data }, subject);
      assertSize(subject, byteLength(packed), SAFE_PAYLOAD_BYTES, 'Emit it in smaller pieces.');
      const key = run.journal.claimEvent(packed);
      if (key === undefined || run.lifecycle.isClosing) return;
      void run.outbox.record({ type: 'custom', key, name, data });
    },
    topic(name) {
      check.assertInput('ctx.topic()', check.name, name);
      return { publish: (value) => run.execution.topics.publish(name, value) };
    },
    truncateTopics(extent) {
      const limit = 'before' in extent ? 'before' : 'keep';
      check.assertInput('ctx.truncateTopics()', check.shape({ [limit]: check.index }, [limit]), extent);
      run.execution.topics.truncate(extent);
    },
    continueAsNew(nextInput) {
      continueAsNew(nextInput);
      return new Promise(() => {});
    },
    patched(id) {
      check.assertInput('ctx.patched()', signalNameCheck, id);
      return patched(id);
    },
    onQuery(query, answer) {
      const name = typeof query === 'string' ? query : query?.name;
      check.assertInput('ctx.onQuery()', signalNameCheck, name);
      setHandler(defineQuery<unknown, [unknown]>(name), (argument) => {
        try {
          return packPlain(answer(unpack(argument) as never), `The answer to "${name}"`);
        } catch (error) {
          // Temporal's client cannot decrypt the message of a failed query.
          if (SEALS_FAILURES in globalThis) return toRecord({ queryError: messageOf(error) });
          throw error;
        }
      });
    },
  };
  // Not a spread, which would read `metadata` once and for all.
  return Object.assign(base, createSystemContext(run, guard, base, fail));
}
