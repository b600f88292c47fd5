/** A timestamp or a duration as Temporal's protocol sends it, in ms. An absent one is 0. */
export function wireTimeToMs(time: { seconds?: unknown; nanos?: number | null } | null | undefined): number {
  return Number(time?.seconds ?? 0) * 1_000 + Math.floor((time?.nanos ?? 0) / 1e6);
}
