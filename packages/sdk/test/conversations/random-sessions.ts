import fc from 'fast-check';
import { vi } from 'vitest';
import { Account } from './accounts.js';
import { converse, outcomeOf } from './app.js';
import { FLAGGED, INSTRUCTIONS, POISON, prose, withImage } from './contents.js';
import { FAMILIES } from './families.js';

const COMPACTION = { afterTokens: 3_000 };
const OUTAGE = () => ({ status: 503, message: 'Down.' });

const calling =
  (call, ...then) =>
  (talk, text) =>
    talk.say(text, { call }, ...then);

/** All that can happen to a session. Each is given a text that names it. */
const HAPPENINGS = {
  plain: (talk, text) => talk.say(text),
  paste: (talk, text) => talk.say(`${text} ${prose(60_000)}`),
  photo: (talk, text) => talk.say(withImage(text, 100)),
  poster: (talk, text) => talk.say(withImage(text, 9_000)),
  flagged: (talk, text) => talk.say(`${text} ${FLAGGED}`),
  poisoned: (talk, text) => talk.say(`${text} ${POISON}`),
  'flagged answer': (talk, text) => talk.say(text, { text: FLAGGED }),
  'empty answer': (talk, text) => talk.say(text, { text: '' }),
  'empty answer after a result': calling('refund', { text: '' }),
  ...Object.fromEntries(
    ['refund', 'medium', 'large', 'photo', 'poster', 'poisoned', 'flagged'].map((name) => [
      `${name} result`,
      calling(name),
    ]),
  ),
  async denial({ account, session }, text) {
    account.plan = [{ call: 'guarded' }];
    const turn = await session.send(text);
    for await (const { type, approvalId } of turn.stream())
      if (type === 'approval-request') await turn.deny(approvalId);
  },
  async cancel({ account, session }, text) {
    account.plan = [{ call: 'refund' }, { hangs: true }];
    const turn = await session.send(text);
    let hasEnded = false;
    const ending = outcomeOf(turn).then(() => (hasEnded = true));
    await vi.waitUntil(() => hasEnded || account.plan.length === 0, { timeout: 100_000 });
    if (!hasEnded) await turn.cancel();
    await ending;
  },
  async outage(talk, text) {
    talk.account.fault = OUTAGE;
    await talk.say(text);
    talk.account.fault = () => undefined;
  },
  async fallback(talk, text, other) {
    other.plan = [{ call: 'refund' }];
    talk.config.model = [talk.account.model, other.model];
    await HAPPENINGS.outage(talk, text);
    talk.config.model = talk.account.model;
  },
  expiry: (talk) => talk.account.stored.clear(),
  'new instructions': (talk, text) => (talk.config.instructions = `${INSTRUCTIONS} ${text}`),
  'fewer tools': (talk) => (talk.config.tools = talk.config.tools.filter((name) => name !== 'medium')),
  compaction: (talk) => (talk.config.compaction = COMPACTION),
};

/** So many sessions with each family. */
export function randomSessions(seed, count) {
  const session = fc.record({
    other: fc.constantFrom(...Object.keys(FAMILIES)),
    happenings: fc.array(fc.noBias(fc.constantFrom(...Object.keys(HAPPENINGS))), {
      minLength: 7,
      maxLength: 7,
    }),
  });
  return Object.keys(FAMILIES).flatMap((family, index) =>
    fc.sample(session, { seed: seed + index, numRuns: count }).map((each) => ({ family, ...each })),
  );
}

/** Plays a session, and gives what went against the guarantee. `disguise` may change the model that Perdure is given. */
export async function play(app, { family, other: otherFamily, happenings }, disguise = (model) => model) {
  const talk = converse(app, family);
  const { account } = talk;
  talk.config.model = account.model = disguise(account.model);
  const other = new Account(otherFamily);
  for (const [index, name] of happenings.entries()) await HAPPENINGS[name](talk, `message-${index}`, other);

  let last = await talk.say('A plain message');
  // A conversation that has outgrown its model says so, and compaction rescues it.
  if (last.error?.reason === 'context-length' && !talk.config.compaction) {
    talk.config.compaction = COMPACTION;
    last = await talk.say('A plain message');
  }
  const faults = last.reply === 'ok' ? [] : [`stuck: ${last.error?.message}`];
  for (const { refusal } of [...account.refused, ...other.refused])
    if (refusal.isKnown) faults.push(`unfit: ${refusal.message}`);
  if (account.accepted.some(({ text }) => !text.includes(INSTRUCTIONS))) faults.push('no instructions');

  const messages = await talk.session.messages();
  const said = messages.filter(({ role }) => role === 'user').length;
  if (said <= happenings.filter((name) => HAPPENINGS[name].length > 1 && name !== 'new instructions').length)
    faults.push('lost a message');
  const { text = '' } = account.accepted.at(-1) ?? {};
  if (last.error || text.includes('A SUMMARY') || account.requests.some(({ isSummary }) => isSummary))
    return faults;
  for (const { toolName, output } of messages.flatMap(({ role, content }) =>
    role === 'tool' ? content : [],
  )) {
    if (!text.includes(toolName)) faults.push(`hid that ${toolName} was called`);
    if (output.type === 'execution-denied' && !/denied/i.test(text)) faults.push('hid a denial');
  }
  return faults;
}
