import { listed, PerdureError } from './base.js';

/** A workflow, agent, tool or model is described wrongly. */
export class DefinitionError extends PerdureError {
  override name = 'DefinitionError';
}

/** An option or an environment variable has a value that cannot work. */
export class ConfigurationError extends PerdureError {
  override name = 'ConfigurationError';
}

/** The workflows file cannot be bundled or loaded. */
export class BundleError extends PerdureError {
  override name = 'BundleError';
}

/** Temporal cannot be reached, or refuses the namespace or the credentials. */
export class ConnectionError extends PerdureError {
  override name = 'ConnectionError';
}

/** The local Temporal server cannot be found, fetched or started. */
export class DevServerError extends PerdureError {
  override name = 'DevServerError';
}

/** The worker serves no agent or workflow of that name. */
export class AgentNotFoundError extends PerdureError {
  override name = 'AgentNotFoundError';
  constructor(
    readonly agentType: string,
    readonly availableTypes: string[],
  ) {
    super(
      availableTypes.includes(agentType)
        ? `"${agentType}" is no agent, and a session or a chat needs one. Define it with agent(), or start it with no session.`
        : `There is no agent or workflow "${agentType}". Available: ${listed(availableTypes)}. ` +
            'Fix the name, register the agent, or define it at the top level of the workflows file.',
    );
  }
}

export class UnknownModelError extends PerdureError {
  override name = 'UnknownModelError';
  constructor(
    readonly model: string,
    readonly availableModels: string[],
    usedBy = 'A run',
  ) {
    super(
      `${usedBy} uses the model "${model}", which the runtime does not have. ` +
        `Available: ${listed(availableModels)}. Fix the name or add the model to createRuntime().`,
    );
  }
}

export class UnknownToolError extends PerdureError {
  override name = 'UnknownToolError';
  constructor(
    readonly toolName: string,
    readonly availableTools: string[],
    usedBy = 'A run',
  ) {
    super(
      `${usedBy} uses the tool "${toolName}", which the runtime does not have. ` +
        `Available: ${listed(availableTools)}. Fix the name or add the tool to createRuntime().`,
    );
  }
}

export class UnknownSearchAttributeError extends PerdureError {
  override name = 'UnknownSearchAttributeError';
  constructor(
    readonly attribute: string,
    readonly availableAttributes: string[],
  ) {
    super(
      `The namespace has no search attribute "${attribute}". It has: ${listed(availableAttributes)}. ` +
        'Fix the name, or register it with `temporal operator search-attribute create`.',
    );
  }
}
