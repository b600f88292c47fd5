import '../connection/protobuf-roots.js';
export type { Access, Authorize } from './access.js';
export type { ChatOptions } from './chat/chat.js';
export {
  createFrontendHandler,
  type FrontendHandler,
  type FrontendHandlerOptions,
} from './chat/create-frontend-handler.js';
export type { ChatSnapshot } from './chat/snapshots.js';
export { FrontendHandlerError, StreamFailedError, StreamNotFoundError, ValidationError } from './errors.js';
export { createGateway, type GatewayOptions } from './gateway/create-gateway.js';
export { type NodeListener, toNodeListener } from './node-listener.js';
export type { FetchHandler } from './router.js';
export { convertToUIMessages } from './ui/convert-messages.js';
export type { DelegateProgress } from './ui/delegates.js';
export {
  type ChatMetadata,
  StreamTransformer,
  type StreamTransformerOptions,
} from './ui/stream-transformer.js';
