import { Window } from 'happy-dom';
import { createElement, StrictMode } from 'react';
import { afterAll, onTestFinished } from 'vitest';

// Only the DOM is a stand-in. `fetch` and streams stay Node's own.
const window = new Window();
Object.assign(globalThis, { window, document: window.document });
globalThis.navigator ??= window.navigator;
afterAll(() => window.happyDOM.close());
const { createRoot } = await import('react-dom/client');

/** Mounts a hook in StrictMode. `renders` has every value that it has given. */
export function renderHook(useHook, firstProps = {}) {
  const renders = [];
  function Probe(props) {
    renders.push(useHook(props));
    return null;
  }
  const root = createRoot(window.document.createElement('div'));
  const rerender = (props) => root.render(createElement(StrictMode, null, createElement(Probe, props)));
  rerender(firstProps);
  onTestFinished(() => root.unmount());
  return { renders, current: () => renders.at(-1), rerender, unmount: () => root.unmount() };
}
