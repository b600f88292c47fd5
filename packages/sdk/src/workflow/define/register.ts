import type { Recorded, Unchecked } from '../../protocol/util/values.js';

/**
 * Register your runtime's type to have model names, tool names and tool inputs checked:
 *
 * ```ts
 * import type { runtime } from './runtime.js';
 * declare module '@perdure/sdk/workflow' {
 *   interface Register { runtime: typeof runtime }
 * }
 * ```
 */
export interface Register {}

/** What a runtime's type tells workflow code. */
export interface RuntimeTypes {
  models: string;
  tools: Record<string, { input: unknown; output: unknown }>;
  mcpServers: string;
}

type Types = Register extends { runtime: { types?: infer Known extends RuntimeTypes } }
  ? Known
  : { models: string; tools: Record<string, { input: unknown; output: Unchecked }>; mcpServers: string };

export type ModelName = Types['models'];

export type ToolName = (keyof Types['tools'] & string) | `${Types['mcpServers']}/${string}`;

export type ToolInputOf<Name> = Name extends keyof Types['tools'] ? Types['tools'][Name]['input'] : unknown;

export type ToolOutputOf<Name> = Name extends keyof Types['tools']
  ? Typed<Types['tools'][Name]['output']>
  : Unchecked;

type Typed<Output> = unknown extends Output ? Output : Recorded<Output>;
