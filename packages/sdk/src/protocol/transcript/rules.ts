/** What a model is known to refuse. Whatever is missing here, the ladder of plainer requests finds out. */
export interface Rules {
  /** The form of a call's id. */
  ids: { pattern: RegExp; make(hash: string): string };
  /** The names of earlier calls must be names that a tool could have. */
  checksNames?: true;
  /** User and assistant take turns, and an assistant speaks after a tool. */
  alternates?: true;
  /** A file in a tool's result would be sent as JSON, and billed as text. */
  stringifiesFiles?: true;
  images?: { mediaTypes: string[]; maxPixels?: number };
  /** Reasoning is signed together with the instructions, the tools and the messages before it. */
  bindsReasoning?: true;
}

const COMMON_IMAGES = ['image/png', 'image/jpeg', 'image/gif', 'image/webp'];

/** What all providers take. */
const DEFAULTS: Rules = { ids: { pattern: /^[\w-]{1,40}$/, make: (hash) => `call_${hash}` } };

/** Each `applies` is matched against the provider and the model's id, with a space between. */
const KNOWN: { applies: RegExp; source: string; rules: Partial<Rules> }[] = [
  {
    applies: /mi[sx]tral|(?:code|dev|magi|mini)stral|pixtral/i,
    source: 'The request validator of mistralai/mistral-common, and the chat templates of its models',
    rules: {
      ids: { pattern: /^[a-z\d]{9}$/i, make: (hash) => hash.slice(-9) },
      alternates: true,
      checksNames: true,
    },
  },
  {
    applies: /gemma/i,
    source: "The chat template of Google's Gemma models",
    rules: { alternates: true },
  },
  {
    applies: /^(?!deepseek)\S*\.chat /,
    source: 'The message converters of @ai-sdk/openai, groq, mistral and openai-compatible',
    rules: { stringifiesFiles: true },
  },
  {
    applies: /^(?:openai|azure|anthropic|(?:amazon-)?bedrock)\b/,
    source: "The pattern of a tool's name in these APIs' references",
    rules: { checksNames: true },
  },
  {
    applies: /claude/,
    source: "The page on vision in Anthropic's docs",
    rules: { images: { mediaTypes: COMMON_IMAGES, maxPixels: 8_000 } },
  },
  {
    applies: /claude-(?:fable-5[.-][12]|(?:opus|sonnet)-5[.-]5)/,
    source: '"Thinking Binding Controls" in the docs of @ai-sdk/anthropic',
    rules: { bindsReasoning: true },
  },
];

export function rulesOf(provider = '', modelId = ''): Rules {
  const matches = KNOWN.filter(({ applies }) => applies.test(`${provider} ${modelId}`));
  return Object.assign({}, DEFAULTS, ...matches.map(({ rules }) => rules));
}
