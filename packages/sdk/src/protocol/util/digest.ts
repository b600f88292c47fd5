/** A short, stable digest for telling values apart. It is not proof against someone who seeks a collision. */
export function digest(text: string): string {
  // In the sandbox each read of a global is a native call. In this loop, megabytes would take seconds.
  const { imul } = Math;
  let low = 0x811c9dc5;
  let high = 0x1b873593;
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    low = imul(low ^ code, 0x01000193);
    high = imul(high ^ code, 0x5bd1e995);
    high ^= high >>> 15;
  }
  return [low, high].map((half) => (half >>> 0).toString(36).padStart(7, '0')).join('');
}
