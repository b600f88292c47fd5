import { StringDecoder } from 'node:string_decoder';

/** Keeps the start or the end of a stream, and drops the rest as it comes. */
export class BoundedOutput {
  #chunks: Buffer[] = [];
  #heldBytes = 0;
  #seenBytes = 0;

  constructor(
    private readonly keep: 'start' | 'end',
    private readonly maxBytes: number,
  ) {}

  add(chunk: Buffer): void {
    this.#seenBytes += chunk.length;
    if (this.keep === 'start' && this.#heldBytes >= this.maxBytes) return;
    this.#chunks.push(chunk);
    this.#heldBytes += chunk.length;
    if (this.#heldBytes <= 2 * this.maxBytes) return;
    this.#chunks = [this.#kept()];
    this.#heldBytes = this.maxBytes;
  }

  get isTruncated(): boolean {
    return this.#seenBytes > this.maxBytes;
  }

  /** As UTF-8, without a character that the cut went through. */
  get text(): string {
    const bytes = this.#kept();
    if (!this.isTruncated) return bytes.toString();
    if (this.keep === 'start') return new StringDecoder().write(bytes);
    return bytes.toString().replace(/^\ufffd{1,3}/, '');
  }

  #kept(): Buffer {
    const held = Buffer.concat(this.#chunks);
    return this.keep === 'start' ? held.subarray(0, this.maxBytes) : held.subarray(-this.maxBytes);
  }
}
