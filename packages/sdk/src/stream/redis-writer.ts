import type { Cipher } from '../connection/cipher.js';
import { appendChunk, type PreviewChunk } from '../protocol/api/previews.js';
import { coalesced } from './coalesced.js';
import { toEntry } from './redis-entries.js';
import type { RedisLink } from './redis-link.js';

/** The bounds of each of a writer's two logs. */
const MAX_CHARACTERS = 1_000_000;
const MAX_CHUNKS = 10_000;

/** Appends one attempt's chunks to its stream, and holds them while Redis does not take them. */
export class RedisWriter {
  #unsent: PreviewChunk[] = [];
  /** Sent again on a new connection: a failover may lose writes, and viewers cannot read past a gap. */
  #sent: PreviewChunk[] = [];
  #mustRepeat = false;
  #hasFailed = false;
  #hasOverflowed = false;
  readonly #send = coalesced(() => this.#sendUnsent());

  constructor(
    private readonly linkOf: () => RedisLink | undefined,
    private readonly key: string,
    private readonly expiryMs: number,
    private readonly cipher?: Cipher,
  ) {}

  write(chunk: PreviewChunk): void {
    if (this.#hasOverflowed) return;
    if (isFull(this.#unsent)) {
      this.#hasOverflowed = true;
      this.linkOf()?.logger.warn(
        'Redis has fallen too far behind an answer, so viewers get the rest of that answer when it ends.',
      );
      return;
    }
    appendChunk(this.#unsent, chunk);
    // After a failure, each token would carry all the tokens before it to a server that refuses them.
    if (!this.#hasFailed) this.#send();
  }

  /** Tries to send what is left. */
  flush(): void {
    this.#send();
  }

  /** Sends the answer again from its start. */
  repeat(): void {
    this.#mustRepeat = true;
    this.#send();
  }

  async #sendUnsent(): Promise<void> {
    const { key } = this;
    const link = this.linkOf();
    const chunks = this.#mustRepeat ? joined(this.#sent.splice(0), this.#unsent) : this.#unsent;
    this.#mustRepeat = false;
    if (chunks.length === 0) return;
    this.#unsent = [];
    const written = link?.run('write', ({ commands }) =>
      Promise.all([
        commands.xadd(key, '*', ...toEntry(chunks, this.cipher)),
        commands.pexpire(key, this.expiryMs),
      ]),
    );
    // One server takes commands in order. In a Cluster the notice takes another way, and could come first.
    if (link?.isCluster) await written;
    const published = link?.run('publish', ({ commands }) => commands.publish(key, ''));
    this.#hasFailed = (await written) === undefined;
    if (this.#hasFailed) this.#unsent = joined(chunks, this.#unsent);
    else if (isFull(joined(this.#sent, chunks))) this.#sent = [];
    await published;
  }
}

/** Adds to the first log, and returns it. */
function joined(log: PreviewChunk[], later: PreviewChunk[]): PreviewChunk[] {
  for (const chunk of later) appendChunk(log, chunk);
  return log;
}

function isFull(log: PreviewChunk[]): boolean {
  const [first, last] = [log[0], log.at(-1)];
  if (!first || !last) return false;
  return log.length >= MAX_CHUNKS || last.offset + last.delta.length - first.offset >= MAX_CHARACTERS;
}
