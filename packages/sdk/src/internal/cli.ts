// What the command of @perdure/eval shares with `perdure`. It is no public API.
import '../connection/protobuf-roots.js';
export { Cli, type Io, jsonOption, UsageError } from '../cli/program/cli.js';
export { count as parseCount, dollars as parseDollars } from '../cli/commands/arguments.js';
export { parseJson } from '../cli/files/read-json.js';
export { encodingOf, fileProblem } from '../cli/files/read-text.js';
export {
  formatDuration,
  formatError,
  formatSpend,
  formatStatus,
  formatTime,
  plural,
} from '../cli/terminal/format.js';
export { Output, type Part, styled, textOf } from '../cli/terminal/output.js';
export { runProgram } from '../cli/program/run-program.js';
export { runAsProcess } from '../cli/program/run-as-process.js';
export { importExport, importOptions, importWorkerOptions } from '../cli/project/user-code.js';
export { namesServer } from '../cli/project/project.js';
