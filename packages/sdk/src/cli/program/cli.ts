import { Option } from 'commander';
import { type Backend, openBackend } from '../../backend/backend.js';
import { Client } from '../../client/client.js';
import type { RunHandle } from '../../client/run-handle.js';
import { type Project, openProject, settingsOf } from '../project/project.js';
import { importOptions } from '../project/user-code.js';
import { Output, type Stream, styled } from '../terminal/output.js';

/** All that a command may take from its process. */
export interface Io {
  cwd: string;
  /** It gains the project's variables, since the project's own code reads them from `process.env`. */
  env: NodeJS.ProcessEnv;
  stdin: NodeJS.ReadableStream & { isTTY?: boolean };
  stdout: Stream;
  stderr: Stream;
}

/** The command line is wrong. */
export class UsageError extends Error {
  override name = 'UsageError';
}

export const jsonOption = (): Option => new Option('--json', 'print JSON');

/** What the commands share. The project and the connection are opened on first use. */
export class Cli {
  /** For data. */
  readonly out: Output;
  /** For warnings, hints and errors. */
  readonly err: Output;
  wantsJson = false;
  /** For a command that has printed its result, and whose result is a failure. */
  hasFailed = false;

  #project?: Project;
  #connecting?: Promise<{ client: Client; backend: Backend }>;

  constructor(readonly io: Io) {
    this.out = new Output(io.stdout, io.env);
    this.err = new Output(io.stderr, io.env);
  }

  get project(): Project {
    if (!this.#project) {
      this.#project = openProject(this.io.cwd, this.io.env);
      Object.assign(this.io.env, this.#project.env);
    }
    return this.#project;
  }

  readonly warn = (message: string): void => this.err.text(styled('yellow', 'warning: '), message, '\n');

  connect(): Promise<{ client: Client; backend: Backend }> {
    return (this.#connecting ??= this.#connect());
  }

  async handle(id: string): Promise<RunHandle> {
    return (await this.connect()).client.getHandle(id);
  }

  /** Prints the data under `--json`, and otherwise has it drawn for people. */
  report(data: unknown, draw: (out: Output) => void): void {
    if (this.wantsJson) this.out.json(data);
    else draw(this.out);
  }

  async close(): Promise<void> {
    await this.#connecting?.then(({ client }) => client.close()).catch(() => {});
  }

  async #connect(): Promise<{ client: Client; backend: Backend }> {
    const { payloadStore, temporal } = await importOptions(this.project);
    const settings = settingsOf(this.project, { payloadStore, logger: { warn: this.warn } });
    const backend = await openBackend(settings, temporal?.dataConverter).catch((error: Error) => {
      if (error.message.startsWith('Cannot reach')) error.message += ' For development, run "perdure dev".';
      throw error;
    });
    return { client: new Client(backend), backend };
  }
}
