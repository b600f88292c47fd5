// After a refusal: which plainer request to try next. The refusal's words only say where to start.
import { createHash } from 'node:crypto';
import { answersEarlierCall } from '../../protocol/api/messages.js';
import type { Recovery, Reduction, Refusal } from '../../protocol/stored/reductions.js';
import type { ModelRequest } from '../../protocol/stored/step-records.js';
import type { Conversation } from '../../protocol/transcript/transcript-change.js';
import type { Refused } from '../models/classify-error.js';
import { foreseen, keyOf, type Prompt, promptOf, type Reader } from './prompt.js';
import { numbered, reduce, textsOf } from './reduce.js';
import { filteredTurns, hasFailedBefore, type Range, turnsOf } from './turns.js';

/** The most requests that one model gets in one step, retries aside. The last of them is always the plainest. */
const MAX_TRIES = 20;

/** A part is not clipped below this, and one of less than four times this is not suspected of being too long. */
const MIN_CLIPPED_BYTES = 300;

const BYTES_PER_TOKEN = 4;

/** One request of the ladder. */
interface Rung {
  reductions: Reduction[];
  /** How many compactions must have come before it. */
  compactions?: number;
}

type Asked = Pick<ModelRequest, 'agent' | 'recovery' | 'compactsAfter'>;

const isHarmless = ({ type }: Reduction): boolean => type === 'roles' || type === 'provider-data';

/** The prompt of a request, on whatever rung that is. The messages of `ctx.model` are the caller's, and lose no content. */
export function promptOn(conversation: Conversation, reader: Reader, { agent, recovery }: Asked): Prompt {
  return promptOf(conversation, reader, [
    ...(agent ? foreseen(conversation, reader) : []),
    ...(recovery?.reductions ?? []),
  ]);
}

export function climb(
  conversation: Conversation,
  reader: Reader,
  asked: Asked,
  refused: Refused,
): Refusal | undefined {
  const { agent, recovery } = asked;
  const ladder = new Ladder(conversation, reader, asked);
  // A failure with no word of a refusal is taken for an outage, unless it has outlasted a turn.
  if (refused.isSilent && !(recovery ? recovery.isSilent : agent && hasFailedBefore(conversation)))
    return undefined;

  const isFiltered =
    refused.hint === 'filter' || refused.hint === 'filtered-answer' || recovery?.isFiltered || undefined;
  const done = recovery?.compactions ?? 0;
  const digestOf = (reductions: Reduction[]): string =>
    digestOfPrompt(promptOn(conversation, reader, { agent, recovery: { reductions, tried: [] } }));
  const tried = [...(recovery?.tried ?? []), digestOf(recovery?.reductions ?? [])];
  const isSilent = recovery ? recovery.isSilent : refused.isSilent;
  const rungs = ladder
    .rungsFor({ ...refused, isSilent }, isFiltered)
    .filter(({ reductions, compactions }) => agent || (!compactions && reductions.every(isHarmless)));
  const rung = rungs
    .slice(tried.length < MAX_TRIES - 1 ? 0 : -1)
    .find(({ reductions, compactions }) =>
      compactions ? compactions > done : !tried.includes(digestOf(reductions)),
    );
  if (!rung || tried.length >= MAX_TRIES) return { isFiltered };

  const { reductions, compactions = recovery?.compactions } = rung;
  const next: Recovery = {
    reductions,
    tried,
    compactions,
    isFiltered,
    isSilent,
  };
  return {
    next,
    isFiltered,
    isLossy: Boolean(rung.compactions) || !reductions.every(isHarmless) || undefined,
  };
}

/** The requests that one conversation could be reduced to, each list with the least loss first. */
class Ladder {
  /** The earlier turns whose last message got no answer. What a provider refuses is most often in them. */
  readonly #unanswered: Range[];
  readonly #turns;
  readonly #model: string;
  /** The harmless reductions that have got the step this far. */
  readonly #needed: Reduction[];
  /** The size of each text that can be clipped, as it is sent now. */
  readonly #sizes: { number: number; bytes: number }[];

  constructor(
    private readonly conversation: Conversation,
    reader: Reader,
    private readonly asked: Asked,
  ) {
    const turns = (this.#turns = turnsOf(conversation));
    this.#model = keyOf(reader);
    this.#unanswered = turns.earlier.filter(({ until }) => until > turns.unproven);
    this.#needed = asked.recovery?.reductions.filter(isHarmless) ?? [];
    const kept =
      conversation.setup.setAside?.filter(({ model = this.#model }) => model === this.#model) ?? [];
    this.#sizes = reduce(numbered(conversation), kept, reader.rules).entries.flatMap(({ number, item }) =>
      textsOf(item.message).map((text) => ({ number, bytes: Buffer.byteLength(text) })),
    );
  }

  rungsFor({ hint, url, isSilent }: Refused, isFiltered: boolean | undefined): Rung[] {
    const on = (base: Reduction[], rungs: Rung[]): Rung[] =>
      rungs.map((rung) => ({ ...rung, reductions: [...base, ...rung.reductions] }));
    const [roles, earlierData, allData] = [
      this.#all('roles', Number.MAX_SAFE_INTEGER),
      this.#all('provider-data', this.#turns.current.from),
      this.#all('provider-data'),
    ];
    const harmless = rungsOf([roles], [roles, earlierData], [roles, allData]);

    if (hint === 'filtered-answer') {
      // Each of these tries is paid for, so answered turns are suspected only once the turn before was silenced too.
      const cutShort = filteredTurns(this.conversation, 'all').map((turn) => omitted(turn, 'reasons'));
      const isAgain = filteredTurns(this.conversation, 'silenced').at(-1)?.until === this.#turns.current.from;
      return on(this.#needed, [
        ...rungsOf(cutShort),
        ...(isAgain ? this.#omissions('reasons') : this.#unansweredOmitted('reasons')),
      ]);
    }
    if (isFiltered) {
      // Leaving a turn out can break the order of roles, or a signature.
      const mending =
        hint === 'filter'
          ? []
          : on(this.asked.recovery?.reductions.filter((each) => !isHarmless(each)) ?? [], harmless);
      const omissions = [
        ...this.#omissions('reasons'),
        ...rungsOf([omitted({ from: this.conversation.first - 1, until: this.#turns.own })]),
      ];
      return [...mending, ...on(this.#needed, omissions)];
    }
    if (hint === 'length') return on(this.#needed, this.#forLength());

    const named = url
      ? rungsOf(this.#each('files', this.#others(this.#whole.from)).map((each) => ({ ...each, url })))
      : [];
    const hinted =
      hint === 'files'
        ? [...named, ...this.#files()]
        : hint === 'provider-data'
          ? rungsOf([earlierData], [allData])
          : [];
    return [
      ...on(this.#needed, hinted),
      ...harmless,
      ...on([roles, earlierData], this.#forAnything(allData, isSilent)),
    ];
  }

  /** With no compaction, only what was never answered is given up: a conversation that has outgrown its model must say so. */
  #forLength(): Rung[] {
    const { compactsAfter } = this.asked;
    const { unproven, current, earlier } = this.#turns;
    const files = [this.#files()[0]!, this.#files().at(-1)!];
    if (compactsAfter === undefined)
      return [
        ...this.#clips(this.#others(unproven), 4),
        ...this.#unansweredOmitted('inputs', this.#model),
        ...files,
      ];

    const fresh = [{ from: unproven, until: current.until }];
    const clips = this.#clips(fresh, 4);
    const [first = { reductions: [] }] = clips;
    // Compaction makes no room for one part that is too large by itself.
    const isOutsized =
      this.#largestIn(fresh) > compactsAfter * BYTES_PER_TOKEN ||
      this.#totalIn(fresh) > 0.9 * this.#totalIn([this.#whole]);
    const reductions = isOutsized ? first.reductions : [];
    const everywhere = this.#clips([this.#whole], 4);
    const halves = [0.5, 0.75, 1].flatMap((share) => earlier[Math.ceil(earlier.length * share) - 1] ?? []);
    return [
      ...(isOutsized ? [first] : []),
      ...this.#compactions(2).map((rung) => ({ ...rung, reductions })),
      ...clips,
      ...files,
      ...everywhere,
      ...rungsOf(
        ...halves.map(({ until }) => [
          omitted({ from: this.conversation.first, until }, 'inputs', this.#model),
        ]),
      ),
      ...rungsOf([
        omitted({ from: this.#whole.from, until: this.#turns.own }, undefined, this.#model),
        ...(everywhere.at(-1)?.reductions ?? []),
      ]),
    ];
  }

  /** What may be an outage never costs a turn that was answered. */
  #forAnything(allData: Reduction, isSilent: boolean | undefined): Rung[] {
    const { unproven, own } = this.#turns;
    const fresh = this.#others(unproven);
    const [freshFiles, ...otherFiles] = this.#files();
    const results = this.#each('results', fresh);
    const calls = this.#all('calls');
    const plain = [allData, ...otherFiles.at(-1)!.reductions, ...results];
    const hasGrown = this.#totalIn([this.#whole]) > (this.asked.compactsAfter ?? Infinity);
    const rungs = [
      freshFiles!,
      ...this.#clips(fresh, 16),
      ...rungsOf(results),
      ...this.#unansweredOmitted('inputs', this.#model),
      ...otherFiles,
      ...rungsOf([allData, { ...calls, keeps: 'inputs' }]),
      ...(hasGrown ? this.#compactions(1) : []),
      ...this.#clips(this.#others(this.#whole.from), 16).slice(0, 1),
      ...rungsOf([...plain, ...(this.#unansweredOmitted('inputs', this.#model).at(-1)?.reductions ?? [])]),
    ];
    if (isSilent) return rungs;
    return [
      ...rungs,
      ...this.#omissions('inputs', this.#model),
      ...rungsOf([
        omitted({ from: this.#whole.from, until: own }, undefined, this.#model),
        ...plain,
        ...this.#each('results', this.#others(own)),
        calls,
      ]),
    ];
  }

  /** The files that are new, those that may have expired, the older ones, and all. */
  #files(): Rung[] {
    const { first } = this.conversation;
    const { unproven, own } = this.#turns;
    const all = this.#each('files', this.#others(first));
    return rungsOf(
      this.#each('files', this.#others(unproven)),
      all.map((each) => ({ ...each, only: 'urls' })),
      this.#each('files', [{ from: first, until: Math.floor((first + own) / 2) }]),
      all,
    );
  }

  /** Ever shorter, if those messages make up much of the request. */
  #clips(ranges: Range[], factor: number): Rung[] {
    const rungs: Rung[] = [];
    if (this.#totalIn(ranges) < this.#totalIn([this.#whole]) / 4) return rungs;
    for (
      let maxBytes = this.#largestIn(ranges) >> 2;
      maxBytes >= MIN_CLIPPED_BYTES;
      maxBytes = Math.floor(maxBytes / factor)
    )
      rungs.push({ reductions: this.#each('long-text', ranges).map((each) => ({ ...each, maxBytes })) });
    return rungs;
  }

  /** The first of them is the likely cause, and the others only failed because of it. */
  #unansweredOmitted(keeps: Reduction['keeps'], model?: string): Rung[] {
    const [first] = this.#unanswered;
    return first
      ? rungsOf([omitted(first, keeps, model)], [omitted({ ...first, until: this.#turns.own }, keeps, model)])
      : [];
  }

  /** The unanswered turns. Then beside those the newest turn, each third of the rest, and all. */
  #omissions(keeps: Reduction['keeps'], model?: string): Rung[] {
    const answered = this.#turns.earlier.slice(0, this.#turns.earlier.length - this.#unanswered.length);
    const older = answered.slice(0, -1);
    const thirds = [2, 1, 0].map((third) =>
      older.slice(Math.ceil((older.length * third) / 3), Math.ceil((older.length * (third + 1)) / 3)),
    );
    const stretches = [answered.slice(-1), ...thirds, answered]
      .filter(({ length }) => length > 0)
      .map((turns) => ({ from: turns[0]!.from, until: turns.at(-1)!.until }));
    const unanswered = this.#unansweredOmitted(keeps, model);
    return [
      ...unanswered,
      ...rungsOf(
        ...stretches.map((range) => [omitted(range, keeps, model), ...(unanswered.at(-1)?.reductions ?? [])]),
      ),
    ];
  }

  #compactions(count: number): Rung[] {
    const canCut = this.conversation.items.some((item, index) => index > 0 && !answersEarlierCall(item));
    return canCut
      ? Array.from({ length: count }, (_, index) => ({ reductions: [], compactions: index + 1 }))
      : [];
  }

  /** With the summary. */
  get #whole(): Range {
    return { from: this.conversation.first - 1, until: this.#turns.current.until };
  }

  /** The messages from that one on, without the user's new message. */
  #others(from: number): Range[] {
    const { own, current } = this.#turns;
    return [
      { from, until: own },
      { from: Math.max(from, own + 1), until: current.until },
    ];
  }

  #all(type: Reduction['type'], until = this.#whole.until): Reduction {
    return { type, from: this.conversation.first, until, model: this.#model };
  }

  #each(type: Reduction['type'], ranges: Range[]): Reduction[] {
    return ranges.map((range) => ({ type, ...range, model: this.#model }));
  }

  #bytesIn(ranges: Range[]): number[] {
    return this.#sizes.flatMap(({ number, bytes }) =>
      ranges.some(({ from, until }) => from <= number && number < until) ? bytes : [],
    );
  }

  #totalIn = (ranges: Range[]): number => this.#bytesIn(ranges).reduce((sum, bytes) => sum + bytes, 0);

  #largestIn = (ranges: Range[]): number =>
    this.#bytesIn(ranges).reduce((most, bytes) => Math.max(most, bytes), 0);
}

const rungsOf = (...lists: Reduction[][]): Rung[] => lists.map((reductions) => ({ reductions }));

const omitted = (range: Range, keeps?: Reduction['keeps'], model?: string): Reduction => ({
  type: 'turns',
  ...range,
  keeps,
  model,
});

function digestOfPrompt({ messages }: Prompt): string {
  const text = JSON.stringify(messages, function (this: Record<string, unknown>, key, value: unknown) {
    return ArrayBuffer.isView(this[key]) ? this[key].byteLength : value;
  });
  return createHash('sha256').update(text).digest('base64url').slice(0, 12);
}
