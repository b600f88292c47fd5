export { type ErrorRecord, PerdureError } from './base.js';
export * from './setup.js';
export * from './data.js';
export * from './budget.js';
export * from './steps.js';
export * from './exec.js';
export * from './runs.js';
export * from './systems.js';
