import type { StepInfo } from '../../protocol/api/events.js';

export const isMismatch = (message: string): boolean => message.includes('[TMPRL1100]');

export const describeStep = ({ kind, name, stepId }: StepInfo): string =>
  `step ${stepId.slice(stepId.lastIndexOf('~') + 1)}, ${kind} "${name}"`;
