// The workflow sandbox has neither Buffer nor btoa.
const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/';
const PADDING = '='.charCodeAt(0);
const SEXTETS = Array.from({ length: 128 }, (_, code) => ALPHABET.indexOf(String.fromCharCode(code)));

export function toBase64(bytes: Uint8Array): string {
  const codes = new Uint8Array(Math.ceil(bytes.length / 3) * 4).fill(PADDING);
  let length = 0;
  let bits = 0;
  let bitCount = 0;
  for (let index = 0; index < bytes.length; index++) {
    bits = (bits << 8) | bytes[index]!;
    for (bitCount += 8; bitCount >= 6; bitCount -= 6) {
      codes[length++] = ALPHABET.charCodeAt((bits >> (bitCount - 6)) & 63);
    }
  }
  if (bitCount > 0) codes[length] = ALPHABET.charCodeAt((bits << (6 - bitCount)) & 63);
  return new TextDecoder().decode(codes);
}

export function fromBase64(text: string): Uint8Array {
  const length = text.includes('=') ? text.indexOf('=') : text.length;
  const bytes = new Uint8Array(Math.floor((length * 3) / 4));
  let written = 0;
  let bits = 0;
  let bitCount = 0;
  for (let index = 0; index < length; index++) {
    bits = (bits << 6) | SEXTETS[text.charCodeAt(index)]!;
    bitCount += 6;
    if (bitCount >= 8) bytes[written++] = bits >> (bitCount -= 8);
  }
  return bytes;
}
