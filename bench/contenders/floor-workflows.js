import { proxyActivities, proxyLocalActivities } from '@temporalio/workflow';

const options = { startToCloseTimeout: '1 minute' };

export async function looper(prompt, hasLocalTools) {
  const { ask } = proxyActivities(options);
  const { lookUp } = (hasLocalTools ? proxyLocalActivities : proxyActivities)(options);
  let answer = await ask(prompt);
  while (answer.call) answer = await ask(prompt, await lookUp(answer.call));
  return answer.text;
}
