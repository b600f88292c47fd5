export { PerdureError } from './base.js';
export * from './setup.js';
export * from './data.js';
export * from './steps.js';
export * from './exec.js';
export * from './runs.js';
export * from './systems.js';
