// What a sample may use without defining it: things that the reader's own program has by then.
// What a package exports does not belong here, since a sample must show where that comes from.
import type { Client, RunHandle, Runtime } from '@perdure/sdk';
import type { FrontendHandler } from '@perdure/sdk/http';
import type { WorkflowContext, WorkflowDefinition } from '@perdure/sdk/workflow';
import type { WorkflowClientInterceptor } from '@temporalio/client';
import type { PayloadCodec } from '@temporalio/common';
import type { UIMessage } from 'ai';

declare global {
  const client: Client;
  const run: RunHandle<unknown>;
  const ctx: WorkflowContext<unknown>;
  const runtime: Runtime;
  const workflowsPath: string;
  const handler: FrontendHandler;

  const userId: string;
  const chatId: string;
  const savedMessages: UIMessage[];
  function ownerOf(orderId: string): Promise<string | undefined>;
  function userOf(request: Request): Promise<string | undefined>;

  const cart: WorkflowDefinition<{ userId: string }, void>;
  const digest: WorkflowDefinition<{ topic: string }, string>;
  const order: WorkflowDefinition<{ orderId: string }, void>;

  const codec: PayloadCodec;
  const stampTenant: WorkflowClientInterceptor;
}
