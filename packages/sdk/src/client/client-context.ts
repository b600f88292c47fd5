import type { RunAddress } from '../protocol/stored/ids.js';
import type { HostAddress } from '../protocol/stored/inbox.js';
import type { Sending } from './operations/message-sender.js';
import type { RunHandle } from './run-handle.js';
import type { Session } from './session.js';

/** What a client shares with the handles and sessions that it gives out. */
export interface ClientContext extends Sending {
  /** A handle for a run that is known to exist. */
  handleOf<Output>(address: RunAddress): RunHandle<Output>;
  sessionAt(address: HostAddress): Session;
}
