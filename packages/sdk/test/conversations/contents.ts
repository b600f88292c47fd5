import { z } from 'zod';

export const INSTRUCTIONS = 'THE INSTRUCTIONS';
/** A content filter refuses any request that holds this. */
export const FLAGGED = 'FLAGGED-WORDS';
/** A provider refuses any request that holds this, and does not say why. */
export const POISON = 'POISON-WORDS';

/** The start of a PNG of that width, which is all that a provider's check reads. */
function png(pixels, bytes = 100) {
  const image = Buffer.alloc(bytes);
  image.write('89504e470d0a1a0a0000000d49484452', 'hex');
  image.writeUInt32BE(pixels, 16);
  image.writeUInt32BE(1, 20);
  return new Uint8Array(image);
}

export const withImage = (text, pixels) => [
  { type: 'text', text },
  { type: 'file', mediaType: 'image/png', data: png(pixels) },
];

export const prose = (bytes) => 'Some words. '.repeat(bytes / 12);

const OUTPUTS = {
  refund: 'refunded',
  medium: prose(6_000),
  large: prose(60_000),
  vast: `START ${prose(630_000)} END`,
  photo: png(100),
  largePhoto: png(100, 300_000),
  poster: png(9_000),
  poisoned: POISON,
  flagged: FLAGGED,
};

export const tools = [
  ...Object.entries(OUTPUTS).map(([name, output]) => ({ name, input: z.object({}), execute: () => output })),
  { name: 'guarded', input: z.object({}), needsApproval: true, execute: () => 'done' },
];
