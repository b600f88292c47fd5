const COLLECTOR = Symbol.for('perdure.definitions');

const globals = globalThis as { [COLLECTOR]?: unknown[] };

/** Tells whoever is loading the workflows file of a definition, so that none needs to be exported. */
export function collect<Made>(definition: Made): Made {
  globals[COLLECTOR]?.push(definition);
  return definition;
}

/** Returns what `load` returns, and all that was defined while it ran. */
export function collecting<Loaded>(load: () => Loaded): { loaded: Loaded; defined: unknown[] } {
  const defined: unknown[] = (globals[COLLECTOR] = []);
  try {
    return { loaded: load(), defined };
  } finally {
    delete globals[COLLECTOR];
  }
}
