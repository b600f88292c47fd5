'use client';

export type { ReconnectOptions } from './backoff.js';
export {
  type ChatSnapshot,
  PerdureChatTransport,
  type PerdureChatTransportOptions,
} from './chat-transport.js';
export { GatewayError } from './errors.js';
export { GatewayClient, type GatewayOptions } from './gateway-client.js';
export {
  type RunStreamResult,
  type SendSignalResult,
  type StreamStateResult,
  type TokenStreamResult,
  useGatewayStreamState,
  useGatewayTokenStream,
  useRunStream,
  useSendSignal,
  useWorkflowStreamState,
  useWorkflowTokenStream,
} from './hooks.js';
export type { RunStep } from './run-fold.js';
export {
  gatewayChatUrl,
  gatewayEventsUrl,
  gatewayResultUrl,
  gatewaySignalUrl,
  gatewayStartUrl,
  gatewayStreamStateUrl,
  gatewayTokenStreamUrl,
} from './urls.js';
