import { isDeepStrictEqual } from 'node:util';
import type { WireMessage } from '../evidence.js';
import { eventsOf, modelSteps, textOf, toolSteps } from './steps.js';
import { type Check, distinct, examine, groupBy } from './verdict.js';

/** Beyond what the provider itself refuses, a transcript must tell what really happened. */
export const transcripts: Check = (evidence) => {
  const steps = modelSteps(evidence);
  const answers = new Set(steps.map(({ finish }) => textOf(finish)));
  const stopped = steps.flatMap(({ finish, exchanges }) =>
    finish.error?.name === 'RunCancelledError' ? exchanges : [],
  );
  const receipts = new Map(toolSteps(evidence).map(({ call, finish }) => [call, finish.output]));

  function* faultsOf(messages: WireMessage[]): Generator<string> {
    let open: string[] = [];
    for (const { role, content, tool_calls: calls = [], tool_call_id: answered } of messages) {
      if (role === 'tool') {
        if (open.shift() !== answered) yield `a result for ${answered} out of place`;
        const told = content?.startsWith('receipt') ? content : undefined;
        if (told !== receipts.get(answered!)) yield `a result for ${answered} that is not the recorded one`;
        continue;
      }
      if (open.length > 0) yield `no result for ${open}`;
      open = calls.map(({ id }) => id);
      const isKnown =
        content && (answers.has(content) || stopped.some(({ text }) => text.startsWith(content)));
      if (role === 'assistant' && !isKnown) yield `an answer that was never recorded: ${content}`;
    }
    if (open.length > 0) yield `no result for ${open}`;
  }

  const verdict = examine(evidence.requests, ({ serial, messages }) =>
    [...faultsOf(messages)].map((fault) => `Request #${serial} has ${fault}`),
  );
  for (const messages of evidence.refused)
    verdict.violations.push(
      `The provider refused a transcript that ends in ${JSON.stringify(messages.at(-1))}`,
    );
  return verdict;
};

export const messages: Check = (evidence) => {
  const taken = [
    ...eventsOf(evidence, 'run-start').map(({ input }) => Object(input).message ?? input),
    ...eventsOf(evidence, 'step-finish').flatMap(({ kind, output }) => (kind === 'signal' ? [output] : [])),
  ];
  const verdict = examine(evidence.mailboxes, function* ({ id, senders, receipts, replies, handled }) {
    if (!isDeepStrictEqual(handled.toSorted(), senders.flat().toSorted()))
      yield `${id} accepted ${senders.flat()} and handled ${handled}`;
    for (const sent of senders) {
      const order = handled.filter((message) => sent.includes(message));
      if (order.length === sent.length && !isDeepStrictEqual(order, sent))
        yield `${id} was sent ${sent} and handled ${order}`;
    }
    for (const [message, given] of groupBy(receipts, (receipt) => receipt.message))
      if (distinct(given.map(({ runId }) => runId)) > 1) yield `${message} was given several runs`;
    for (const { message, handled: before } of replies)
      if (!isDeepStrictEqual(before, handled.slice(0, handled.indexOf(message))))
        yield `${message} got the reply ${before}`;

    // The ledgers must tell the same story as Perdure's own state.
    const reached = [...evidence.requests, ...evidence.executions].filter(({ subject }) =>
      handled.includes(subject),
    );
    const firsts = [
      ...new Set(reached.toSorted((a, b) => a.serial - b.serial).map(({ subject }) => subject)),
    ];
    if (!isDeepStrictEqual(firsts, handled)) yield `${id} handled ${handled}, and the ledgers have ${firsts}`;
    for (const { serial, subject, messages: sent } of evidence.requests) {
      if (!handled.includes(subject)) continue;
      const asked = sent.filter(({ role }) => role === 'user').map(({ content }) => content);
      if (!isDeepStrictEqual(asked, handled.slice(0, handled.indexOf(subject) + 1)))
        yield `Request #${serial} of ${id} has the messages ${asked}`;
    }
    for (const message of handled) {
      const { length } = taken.filter((each) => each === message);
      if (length !== 1) yield `${message} is recorded as taken ${length} times`;
    }
  });
  return { ...verdict, examined: evidence.mailboxes.flatMap(({ senders }) => senders.flat()).length };
};
