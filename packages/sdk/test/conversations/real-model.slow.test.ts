// Needs a real model with a window of about 1,000 tokens at PERDURE_REAL_MODEL_URL. CONTRIBUTING.md has the commands.
import { createOpenAICompatible } from '@ai-sdk/openai-compatible';
import { agent } from '@perdure/sdk/workflow';
import { expect, test } from 'vitest';
import { ofType, testApp } from '../support/harness.js';
import { outcomeOf } from './app.js';
import { prose } from './contents.js';

const baseURL = process.env.PERDURE_REAL_MODEL_URL;
const ANIMALS = ['otter', 'heron', 'badger', 'lynx', 'salmon', 'wren'];
const PASTE = 12;

test.runIf(baseURL)(
  'a session of 30 turns on a small model answers every plain message',
  { timeout: 1_800_000 },
  async () => {
    const small = agent('small', {
      model: createOpenAICompatible({ name: 'local', baseURL })('small'),
      instructions: 'Answer in two sentences.',
      settings: { maxOutputTokens: 80, temperature: 0 },
      retry: { maxAttempts: 2, initialDelay: 0 },
      compaction: { afterTokens: 600 },
    });
    const session = (await testApp({ agents: [small] })).client().session(small, 'thirty');
    const turns = [];
    for (let turn = 0; turn < 30; turn++) {
      const message =
        turn === PASTE
          ? prose(7_000)
          : `Tell me fact number ${turn} about the ${ANIMALS[turn % ANIMALS.length]}.`;
      const { events, setAside, error, reply } = await outcomeOf(await session.send(message));
      const compactions = ofType(events, 'step-finish').filter(({ kind }) => kind === 'compaction');
      turns.push({
        answered: Boolean(reply),
        error: error?.reason,
        summaries: compactions.filter((step) => !step.error).length,
        failedAttempts: ofType(events, 'attempt-failure').length,
        setAside: setAside.join(),
      });
    }
    console.table(turns);
    expect(turns.filter(({ answered }, turn) => !answered && turn !== PASTE)).toEqual([]);
    expect(turns.filter(({ summaries }) => summaries > 0).length).toBeGreaterThan(1);
  },
);
