import { createOpenAI } from '@ai-sdk/openai';
import { scriptedModel } from '@perdure/sdk/testing';

export type Script = Parameters<typeof scriptedModel>[0];

const apiKey = process.env.OPENAI_API_KEY;
const baseURL = process.env.OPENAI_BASE_URL || 'https://api.openai.com/v1';
const modelId = process.env.OPENAI_MODEL || 'gpt-4o-mini';

/** In US dollars per million tokens. A script is free, so this only gives cost tracking something to add up. */
const price = { input: 1, output: 4 };

export const modelNotice = apiKey
  ? `Model: OpenAI ${modelId} at ${new URL(baseURL).host}`
  : `Model: scripted, at a made-up price of $${price.input} in and $${price.output} out per million tokens.\n` +
    '       Nothing is billed. Set OPENAI_API_KEY to use OpenAI.';

/** OpenAI when OPENAI_API_KEY is set, and otherwise a model that follows the script. Says which. */
export function chooseModel(script: Script, scriptOptions?: Parameters<typeof scriptedModel>[1]) {
  console.log(modelNotice);
  return apiKey
    ? { model: createOpenAI({ apiKey, baseURL }).chat(modelId) }
    : { model: scriptedModel(script, scriptOptions), price };
}
