import { createAmazonBedrock } from '@ai-sdk/amazon-bedrock';
import { createBedrockAnthropic } from '@ai-sdk/amazon-bedrock/anthropic';
import { createAnthropic } from '@ai-sdk/anthropic';
import { createAzure } from '@ai-sdk/azure';
import { createDeepSeek } from '@ai-sdk/deepseek';
import { createGoogle } from '@ai-sdk/google';
import { createVertex } from '@ai-sdk/google-vertex';
import { createVertexAnthropic } from '@ai-sdk/google-vertex/anthropic';
import { createGroq } from '@ai-sdk/groq';
import { createMistral } from '@ai-sdk/mistral';
import { createOpenAI } from '@ai-sdk/openai';
import { createOpenAICompatible } from '@ai-sdk/openai-compatible';
import { createXai } from '@ai-sdk/xai';
import { calcPrice } from '@pydantic/genai-prices';
import { createGateway, simulateReadableStream } from 'ai';
import { describe, expect, test } from 'vitest';
import { startAgent } from '../support/parity.js';
import { app, settings } from './app.js';

describe('the price table', () => {
  const cloud = { ...settings(), region: 'us-east-1', project: 'tides', location: 'global' };
  const gateway = createGateway(cloud);
  const hosted = (name) => createOpenAICompatible({ ...cloud, name });

  /** The real model's name, with a scripted answer: each of these APIs has a wire format of its own. */
  async function spendOf({ provider: name, modelId }) {
    const usage = { inputTokens: { total: 100_000 }, outputTokens: { total: 0 } };
    const chunks = [{ type: 'finish', finishReason: { unified: 'stop', raw: 'stop' }, usage }];
    const doStream = async () => ({ stream: simulateReadableStream({ chunks }) });
    const model = { specificationVersion: 'v4', provider: name, modelId, supportedUrls: {}, doStream };
    return (await startAgent(app, { model })).result();
  }

  test.each(
    [
      [createOpenAI(cloud)('gpt-5'), 'openai', 'gpt-5'],
      [createOpenAI(cloud).chat('gpt-4o-mini'), 'openai', 'gpt-4o-mini'],
      [createAnthropic(cloud)('claude-haiku-4-5-20251001'), 'anthropic', 'claude-haiku-4-5'],
      [createGoogle(cloud)('gemini-2.5-flash'), 'google', 'gemini-2.5-flash'],
      [createGoogle(cloud)('models/gemini-2.5-pro'), 'google', 'gemini-2.5-pro'],
      [createDeepSeek(cloud)('deepseek-chat'), 'deepseek', 'deepseek-chat'],
      [createXai(cloud)('grok-4'), 'x-ai', 'grok-4'],
      [createGroq(cloud)('openai/gpt-oss-120b'), 'groq', 'openai/gpt-oss-120b'],
      [createMistral(cloud)('mistral-large-latest'), 'mistral', 'mistral-large'],
      [createAmazonBedrock(cloud)('us.amazon.nova-pro-v1:0'), 'aws', 'amazon.nova-pro-v1:0'],
      [
        createBedrockAnthropic(cloud)('us.anthropic.claude-sonnet-4-5-20250929-v1:0'),
        'aws',
        'us.anthropic.claude-sonnet-4-5-20250929-v1:0',
      ],
      [createVertex(cloud)('gemini-2.5-pro'), 'google', 'gemini-2.5-pro'],
      [createVertexAnthropic(cloud)('claude-sonnet-4-5@20250929'), 'google', 'claude-sonnet-4-5'],
      [createAzure(cloud)('gpt-4o'), 'azure', 'gpt-4o'],
      [gateway('anthropic/claude-sonnet-4.5'), 'anthropic', 'claude-sonnet-4-5'],
      [gateway('xai/grok-4'), 'x-ai', 'grok-4'],
      [hosted('xai')('grok-3-mini'), 'x-ai', 'grok-3-mini'],
    ].map(([model, ...entry]) => [model.provider, model.modelId, ...entry]),
  )('knows %s %s', async (name, modelId, providerId, listedAs) => {
    // Some prices change with the time of day, so it is one of those before and after the run.
    const listed = () => calcPrice({ input_tokens: 100_000 }, listedAs, { providerId }).total_price;
    const before = listed();
    const { usage, costUsd } = await spendOf({ provider: name, modelId });
    expect([before, listed()]).toContain(costUsd);
    expect(costUsd).toBeGreaterThan(0);
    expect(usage.unpricedCalls).toBe(0);
  });

  test.each([
    ['vllm', 'llama-3.3-70b-versatile'],
    ['ollama', 'gpt-oss-120b'],
    ['openai-compatible', 'gpt-oss-120b'],
    ['mistral-rs', 'mistral-large'],
    ['litellm', 'gpt-4o'],
  ])('flags a self-hosted model of "%s" as unpriced, though others sell %s', async (name, modelId) => {
    expect(await spendOf(hosted(name)(modelId))).toMatchObject({ costUsd: 0, usage: { unpricedCalls: 1 } });
  });
});
