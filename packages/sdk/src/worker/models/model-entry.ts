import type { ModelConfig, ModelEntry } from '../../protocol/api/models.js';
import { type Rules, rulesOf } from '../../protocol/transcript/rules.js';
import * as check from '../../protocol/util/checks.js';
import { fieldsOf } from '../../protocol/util/values.js';

export interface RegisteredModel extends ModelConfig {
  name: string;
  provider: string;
  modelId: string;
  /** Models have the same dialect if they can take each other's messages as they are. */
  dialect: string;
  rules: Rules;
}

const isLanguageModel = (value: unknown): boolean =>
  typeof value === 'string' ? value.includes('/') : typeof fieldsOf(value).doStream === 'function';

const { amount } = check;
const modelCheck = check.shape(
  {
    model: check.must("a language model of the AI SDK, such as openai('gpt-4o-mini')", isLanguageModel),
    price: check.shape({ input: amount, output: amount, cacheRead: amount, cacheWrite: amount }, [
      'input',
      'output',
    ]),
    rateLimit: check.shape(
      {
        requestsPerMinute: check.must(
          'a number above 0',
          (value) => Number.isFinite(value) && Number(value) > 0,
        ),
      },
      ['requestsPerMinute'],
    ),
    timeout: check.duration,
    idleTimeout: check.duration,
  },
  ['model'],
);

export function registerModel(name: string, entry: ModelEntry): RegisteredModel {
  const isConfig = !isLanguageModel(entry) && 'model' in fieldsOf(entry);
  const config = (isConfig ? entry : { model: entry }) as ModelConfig;
  check.assertDefinition(`The model "${name}"`, modelCheck, config);
  const { model } = config;
  // The AI SDK sends a bare id such as 'openai/gpt-4o' to its gateway.
  const { provider, modelId } = typeof model === 'string' ? { provider: 'gateway', modelId: model } : model;
  // One gateway serves the models of many vendors, and names them `vendor/model`.
  const dialect = modelId.includes('/') ? `${provider}/${modelId.split('/')[0]}` : provider;
  return { ...config, name, provider, modelId, dialect, rules: rulesOf(provider, modelId) };
}
