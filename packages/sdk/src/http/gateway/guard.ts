import { type Client, contextOf } from '../../client/client.js';
import type { RunHandle } from '../../client/run-handle.js';
import { RunNotFoundError } from '../../protocol/errors/index.js';
import { hostIdOf } from '../../protocol/stored/ids.js';
import { unlessNotFound } from '../../protocol/util/not-found.js';
import type { Definition } from '../../workflow/define/definition.js';
import { type Access, askAccess, assertAccess, type Authorize } from '../access.js';
import { FrontendHandlerError } from '../errors.js';
import type { Call } from '../router.js';

const MAX_ID_LENGTH = 1_000;

/** Decides what a caller may reach: only the listed definitions, and of their runs what `authorize` allows. */
export class Guard {
  readonly #served: Map<string, Definition | string>;

  constructor(
    readonly client: Client,
    workflows: readonly (Definition | string)[],
    private readonly authorize?: Authorize,
  ) {
    this.#served = new Map(workflows.map((each) => [typeof each === 'string' ? each : each.name, each]));
  }

  get names(): string[] {
    return [...this.#served.keys()];
  }

  definitionOf(name: string): Definition | string {
    const definition = this.#served.get(name);
    if (definition) return definition;
    throw new FrontendHandlerError(
      `This gateway does not serve "${name}". Check the name, or add it to workflows.`,
      'WORKFLOW_NOT_FOUND',
      404,
    );
  }

  assert(request: Request, access: Access): Promise<{ userId?: string }> {
    return assertAccess(this.authorize, request, access);
  }

  async mayRead(request: Request, runId: string, workflowType: string): Promise<boolean> {
    return (await askAccess(this.authorize, request, accessTo('read', runId, workflowType))) !== undefined;
  }

  /** The run that a path names. A run of an unlisted definition looks just like one that does not exist. */
  async open({ request, params }: Call, action: Access['action']): Promise<RunHandle> {
    const runId = params.id!;
    const name = await this.#nameOf(rootOf(runId));
    const workflowType = name !== undefined && this.#served.has(name) ? name : undefined;
    await this.assert(request, accessTo(action, runId, workflowType));
    if (workflowType === undefined) throw new RunNotFoundError(runId.slice(0, MAX_ID_LENGTH));
    return this.client.getHandle(runId);
  }

  async #nameOf(workflowId: string): Promise<string | undefined> {
    if (workflowId === '' || Buffer.byteLength(workflowId) > MAX_ID_LENGTH) return undefined;
    return (await unlessNotFound(contextOf(this.client).backend.history.latest(workflowId)))?.name;
  }
}

function rootOf(runId: string): string {
  const parts = runId.split('~');
  while (parts.length > 1 && /^t?\d+$/.test(parts.at(-1)!)) parts.pop();
  return parts.join('~');
}

function accessTo(action: Access['action'], runId: string, workflowType?: string): Access {
  const workflowId = rootOf(runId);
  const prefix = workflowType && `${hostIdOf('session', workflowType)}:`;
  const escaped = prefix && workflowId.startsWith(prefix) ? workflowId.slice(prefix.length) : undefined;
  const sessionId = escaped?.replace(/%(25|3A|7E)/g, decodeURIComponent);
  return { action, workflowType, runId, workflowId, ...(sessionId !== undefined && { sessionId }) };
}
