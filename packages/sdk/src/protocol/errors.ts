export { PerdureError } from './errors/base.js';
export * from './errors/setup.js';
export * from './errors/data.js';
export * from './errors/steps.js';
export * from './errors/exec.js';
export * from './errors/runs.js';
export * from './errors/systems.js';
