import type { ReductionType } from '../api/events.js';

/** One way in which a model is sent less than the transcript holds. */
export interface Reduction {
  type: ReductionType;
  /** The numbers of its first message, and of the one after its last. A summary counts as the last message that it covers. */
  from: number;
  until: number;
  /** The model that it holds for. What a content filter refused is sent to none. */
  model?: string;
  /** For `long-text`: what is left of each part. */
  maxBytes?: number;
  /** For `files`: only those that are URLs, or only those that break the model's rules. */
  only?: 'urls' | 'unfit';
  /** For `files`: only the one at this URL. */
  url?: string;
  /** For `turns` and `calls`: what is told of each call beside its name and its outcome. `inputs` includes `reasons`. */
  keeps?: 'inputs' | 'reasons';
}

/** A step's place on the ladder of plainer requests. The worker that is refused proposes the next one. */
export interface Recovery {
  reductions: Reduction[];
  /** A digest of each request that was refused. */
  tried: string[];
  /** How often the step has had the conversation compacted, this request included. */
  compactions?: number;
  /** A content filter has refused one of the requests. */
  isFiltered?: true;
  /** The first request failed with no word of a refusal, so any failure now counts as one. */
  isSilent?: true;
}

/** What the worker makes of a request that was refused. */
export interface Refusal {
  /** What to try next, if anything is left. */
  next?: Recovery;
  /** `next` leaves out content, so another model should get the whole request first. */
  isLossy?: true;
  /** For a compaction: how much to summarise at once, in place of `next`. */
  pieceBytes?: number;
  isFiltered?: true;
}

/** The reductions, as far as they concern the messages in that range. */
export function clampReductions(
  reductions: Reduction[] | undefined,
  from: number,
  until: number,
): Reduction[] | undefined {
  return reductions
    ?.map((each) => ({ ...each, from: Math.max(each.from, from), until: Math.min(each.until, until) }))
    .filter((each) => each.from < each.until);
}

/** Two reductions that cost nothing between their ranges become one, so that a long conversation does not pile them up. */
export function addReductions(kept: Reduction[] = [], added: Reduction[]): Reduction[] {
  return added.reduce((all, next) => {
    const isJoinable = next.type === 'provider-data' || next.only === 'unfit';
    const same =
      isJoinable &&
      all.find(({ type, model, only }) => type === next.type && model === next.model && only === next.only);
    if (!same) return [...all, next];
    const joined = { ...same, from: Math.min(same.from, next.from), until: Math.max(same.until, next.until) };
    return all.map((each) => (each === same ? joined : each));
  }, kept);
}
