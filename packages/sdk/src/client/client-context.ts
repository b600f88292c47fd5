import type { Link } from '../connection/link.js';
import type { RunAddress } from '../protocol/ids.js';
import type { HostAddress } from '../protocol/inbox.js';
import type { Courier } from './courier.js';
import type { RunHandle } from './run-handle.js';
import type { Session } from './session.js';

/** What a client shares with the handles and sessions that it gives out. */
export interface ClientContext {
  link: Link;
  courier: Courier;
  /** For a run that is known to exist. */
  handleOf<Output>(address: RunAddress): RunHandle<Output>;
  sessionAt(address: HostAddress): Session;
}
