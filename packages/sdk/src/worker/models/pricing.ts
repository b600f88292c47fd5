import { calcPrice, findProvider } from '@pydantic/genai-prices';
import type { LanguageModelUsage, ProviderMetadata } from 'ai';
import { NO_SPEND, type Spend, type Usage } from '../../protocol/api/usage.js';
import { fieldsOf } from '../../protocol/util/values.js';
import type { RegisteredModel } from './model-entry.js';

/** What is known of a call's size when the provider does not say. */
export interface Estimate {
  inputTokens(): number;
  outputTokens(): number;
}

/** The providers that the price table knows by another name than the AI SDK does. */
const TABLE_NAMES = new Map([
  ['amazon-bedrock', 'aws'],
  ['bedrock', 'aws'],
  ['gemini', 'google'],
  ['googleVertex', 'google'],
  ['togetherai', 'together'],
  ['spacexai', 'x-ai'],
  ['vertex', 'google'],
  ['xai', 'x-ai'],
]);

export function isPriced(model: RegisteredModel): boolean {
  return costOf(model, NO_SPEND.usage) !== undefined;
}

/** What an answer says of its price, beside its counts. */
export interface Bill {
  providerMetadata?: ProviderMetadata;
  /** The usage in the provider's own form. */
  rawUsage?: unknown;
}

export function spendOf(model: RegisteredModel, usage: Usage, bill: Bill = {}): Spend {
  const reportedUsd = reportedCostOf(bill);
  const serviceTier = bill.providerMetadata?.openai?.serviceTier as string | undefined;
  const media = mediaTokensOf(bill);
  const costUsd = reportedUsd ?? costOf(model, usage, serviceTier, media);
  // Images and sound cost many times as much as text, so a price that does not tell them apart is a guess.
  const isGuessed =
    reportedUsd === undefined &&
    Object.keys(media).some((key) => key.startsWith('output')) &&
    costUsd === costOf(model, usage, serviceTier);
  return {
    usage: {
      ...usage,
      unpricedCalls: costUsd === undefined ? 1 : 0,
      estimatedCalls: isGuessed && costUsd !== undefined ? 1 : usage.estimatedCalls,
    },
    costUsd: costUsd ?? 0,
  };
}

/** What Vercel's gateway or OpenRouter says that the call cost. With the user's own key, the vendor bills the rest. */
function reportedCostOf({ providerMetadata = {}, rawUsage }: Bill): number | undefined {
  const { gateway, openrouter } = providerMetadata;
  const dollars = (value: unknown): number | undefined => {
    const amount = typeof value === 'string' ? Number.parseFloat(value) : value;
    return Number.isFinite(amount) && Number(amount) >= 0 ? Number(amount) : undefined;
  };
  if (dollars(gateway?.cost) !== undefined)
    return dollars(gateway!.cost) || (dollars(gateway!.marketCost) ?? 0);
  const {
    cost = fieldsOf(openrouter?.usage).cost,
    is_byok: hasOwnKey,
    cost_details: details,
  } = fieldsOf(rawUsage);
  const charged = dollars(cost);
  return charged !== undefined && hasOwnKey
    ? charged + (dollars(fieldsOf(details).upstream_inference_cost) ?? 0)
    : charged;
}

/** The tokens of Gemini's images and sound, under the names of the price table. */
function mediaTokensOf({ rawUsage }: Bill): Record<string, number> {
  const { candidatesTokensDetails: details } = fieldsOf<{
    candidatesTokensDetails: { modality: string; tokenCount: number }[];
  }>(rawUsage);
  const media = (details ?? []).filter(
    ({ modality, tokenCount }) => /^(IMAGE|AUDIO)$/.test(modality) && tokenCount > 0,
  );
  return Object.fromEntries(
    media.map(({ modality, tokenCount }) => [`output_${modality.toLowerCase()}_tokens`, tokenCount]),
  );
}

/**
 * The provider's counts, with an estimate for any that is missing.
 *
 * @param isComplete Whether the answer came to its end. If not, the provider's count of the output is stale.
 */
export function usageOf(
  reported: LanguageModelUsage | undefined,
  estimate: Estimate,
  isComplete: boolean,
): Usage {
  const count = (tokens: number | undefined): number =>
    Number.isFinite(tokens) && tokens! > 0 ? tokens! : 0;
  const cacheReadTokens = count(reported?.inputTokenDetails.cacheReadTokens);
  const cacheWriteTokens = count(reported?.inputTokenDetails.cacheWriteTokens);
  const reasoningTokens = count(reported?.outputTokenDetails.reasoningTokens);
  let inputTokens = count(reported?.inputTokens);
  let outputTokens = count(reported?.outputTokens);

  // Some servers count reasoning, or the cache, beside these totals and not within them.
  const addsUpApart = reported?.raw?.total_tokens === inputTokens + outputTokens + reasoningTokens;
  if (reasoningTokens > outputTokens || addsUpApart) outputTokens += reasoningTokens;
  if (cacheReadTokens + cacheWriteTokens > inputTokens) inputTokens += cacheReadTokens + cacheWriteTokens;

  // No request is empty, so an input of zero means that nothing was counted.
  const lacksInput = inputTokens === 0;
  const lacksOutput =
    !isComplete || reported?.outputTokens === undefined || (lacksInput && outputTokens === 0);
  return {
    inputTokens: lacksInput ? estimate.inputTokens() : inputTokens,
    outputTokens: lacksOutput ? Math.max(outputTokens, estimate.outputTokens()) : outputTokens,
    cacheReadTokens,
    cacheWriteTokens,
    reasoningTokens,
    unpricedCalls: 0,
    estimatedCalls: lacksInput || lacksOutput ? 1 : 0,
  };
}

function costOf(
  { price, provider, modelId }: RegisteredModel,
  usage: Usage,
  serviceTier?: string,
  media?: Record<string, number>,
): number | undefined {
  const { inputTokens, outputTokens, cacheReadTokens, cacheWriteTokens } = usage;
  if (price) {
    const { input, output, cacheRead = input, cacheWrite = input } = price;
    const freshTokens = inputTokens - cacheReadTokens - cacheWriteTokens;
    return (
      (freshTokens * input +
        cacheReadTokens * cacheRead +
        cacheWriteTokens * cacheWrite +
        outputTokens * output) /
      1e6
    );
  }
  // Always by provider: the same open model costs something else at each vendor, and nothing on one's own.
  const [vendor = '', id = ''] =
    provider === 'gateway'
      ? modelId.split(/\/(.*)/)
      : [provider.split('.')[0], modelId.replace(/^models\//, '')];
  const providerId = TABLE_NAMES.get(vendor) ?? vendor.toLowerCase();
  // The table would take any name that contains a provider's, such as 'openai-compatible', for that provider.
  if (findProvider({ providerId })?.id !== providerId) return undefined;
  const counts = {
    input_tokens: inputTokens,
    output_tokens: outputTokens,
    cache_read_tokens: cacheReadTokens,
    cache_write_tokens: cacheWriteTokens,
    ...media,
  };
  const priceContext = serviceTier ? { service_tier: serviceTier } : undefined;
  const priceOf = (name: string): number | undefined =>
    calcPrice(counts, name, { providerId, priceContext })?.total_price;
  // The gateway writes a version with a dot where its vendor has a dash.
  return priceOf(id) ?? (provider === 'gateway' ? priceOf(id.replaceAll('.', '-')) : undefined);
}
