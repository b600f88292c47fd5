export const STYLES = `
:root {
  color-scheme: light dark;
  --page: #f6f7f9; --card: #fff; --sunk: #f1f3f6; --line: #dfe3e9; --ink: #1a1f29; --soft: #5b6575;
  --good: #0b7342; --bad: #bf2430; --warn: #8a5800; --model: #5b44b8;
  --v0: #8590a2; --v1: #2f6fe4; --v2: #a34fd0; --v3: #0e97a8; --v4: #cf6f1e; --v5: #cf4b8f;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0e1116; --card: #171b22; --sunk: #20252e; --line: #2e3541; --ink: #e6e9ef; --soft: #9ba5b5;
    --good: #56d194; --bad: #ff858c; --warn: #e8b650; --model: #b9a8ff;
    --v1: #6aa0ff; --v2: #cb8cf0; --v3: #45c4d4; --v4: #f0a05a; --v5: #f086bb;
  }
}
* { box-sizing: border-box; margin: 0; min-width: 0; }
body {
  background: var(--page); color: var(--ink); overflow-wrap: anywhere;
  font: 14px/1.5 system-ui, -apple-system, 'Segoe UI', Roboto, sans-serif; font-variant-numeric: tabular-nums;
}
main { max-width: 1240px; margin: auto; padding: 40px 32px 56px; }
h1 { font-size: 28px; line-height: 1.2; letter-spacing: -0.02em; margin: 2px 0 18px; }
h2 { font-size: 19px; letter-spacing: -0.01em; margin: 40px 0 12px; }
h3 { font-size: 15px; }
h4, dt { font-size: 12px; font-weight: 500; color: var(--soft); }
h4 { margin-bottom: 2px; }
b, h1, h2, h3 { font-weight: 600; }
small, footer { font-size: 12px; font-weight: 400; color: var(--soft); }
ul, ol { list-style: none; padding: 0; }
dl { display: flex; flex-wrap: wrap; gap: 10px 36px; }
footer { margin-top: 40px; max-width: 90ch; }
.lead { color: var(--soft); margin: -8px 0 14px; }
.code { font-family: ui-monospace, SFMono-Regular, Menlo, Consolas, monospace; font-size: 12px; }
.quote { white-space: pre-wrap; unicode-bidi: plaintext; }
.clipped { color: var(--soft); font-size: 12px; font-style: italic; }
.good { color: var(--good); } .bad { color: var(--bad); } .warn { color: var(--warn); } .model { color: var(--model); }
.v0 { --v: var(--v0); } .v1 { --v: var(--v1); } .v2 { --v: var(--v2); }
.v3 { --v: var(--v3); } .v4 { --v: var(--v4); } .v5 { --v: var(--v5); }
.card { background: var(--card); border: 1px solid var(--line); border-radius: 10px; overflow: hidden; }
.tag, .banner, .notice { background: color-mix(in srgb, currentColor 10%, transparent); }
.tag { display: inline-block; padding: 0 8px; border-radius: 10px; font-size: 12px; line-height: 20px; font-weight: 500; }
.tag.plain, .forest.plain { color: var(--soft); }
.tags { display: flex; flex-wrap: wrap; gap: 4px; }
.variant { font-weight: 600; }
.variant::before { content: ''; display: inline-block; width: 9px; height: 9px; margin-right: 7px; border-radius: 3px; background: var(--v); }
.sides { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(260px, 100%), 1fr)); gap: 12px; }

#outcome { margin-top: 28px; }
#outcome ul { padding: 12px 20px; }
#outcome li { display: grid; grid-template-columns: 46px 1fr; gap: 12px; align-items: start; padding: 4px 0; }
#outcome .tag { text-align: center; }
.banner { padding: 14px 20px; }
.banner b { font-size: 19px; margin-right: 8px; }
.banner span, .notice .quote { color: var(--ink); }

.trial { display: flex; flex-direction: column; gap: 10px; padding: 12px 14px; border: 1px solid var(--line); border-radius: 8px; overflow: hidden; }
.trial.card { padding: 16px 20px; }
.trial > header { display: flex; flex-wrap: wrap; gap: 0 10px; justify-content: space-between; align-items: baseline; }
.figures { gap: 6px 24px; }
.figures dd { font-size: 19px; font-weight: 600; }
.figures + small { margin-top: -8px; }
.changes { display: grid; gap: 8px; padding-top: 10px; border-top: 1px solid var(--line); max-height: 190px; overflow: auto; }

.metric { margin-bottom: 12px; padding: 14px 20px 8px; }
.metric > header { display: flex; flex-wrap: wrap; gap: 2px 10px; align-items: baseline; }
.row {
  display: grid; gap: 0 20px; align-items: center; min-height: 44px;
  grid-template: 'who mean bars trees change tally' / 150px 92px 2fr 3fr 188px 190px;
}
.alone .row { grid-template: 'who mean bars' / 150px 92px 1fr; }
.row.axes { min-height: 0; margin-top: -8px; }
.row small { display: block; line-height: 1.3; }
.who { grid-area: who; } .who small { padding-left: 16px; }
.mean { grid-area: mean; text-align: right; font-weight: 600; white-space: nowrap; }
.bars { grid-area: bars; } .trees { grid-area: trees; } .change { grid-area: change; }
.tally { grid-area: tally; font-size: 13px; }
.base { align-self: end; padding-bottom: 4px; }
.narrow { display: none; }
.plot { display: block; width: 100%; overflow: visible; }
.axis { fill: var(--soft); font-size: 11px; }
.track { fill: var(--sunk); } .bar { fill: var(--v); }
.edge { stroke: var(--line); } .zero { stroke: var(--soft); stroke-dasharray: 2 2; }
.whisker { stroke: currentColor; stroke-width: 2; stroke-linecap: round; }
.forest circle { fill: currentColor; stroke: var(--card); stroke-width: 1.5; }

nav { display: flex; flex-wrap: wrap; gap: 8px; }
nav a { padding: 4px 12px; border: 1px solid var(--line); border-radius: 8px; background: var(--card); color: inherit; text-decoration: none; }
nav a:hover, summary:hover { background: var(--sunk); }
.group > h3 { margin: 28px 0 8px; }
.group > h3 small { font-size: inherit; margin-left: 4px; }
.case + .case { border-top: 1px solid var(--line); }
.case > .sides { margin: 0 16px 14px; }
summary { display: grid; grid-template-columns: 8px auto 1fr auto; gap: 4px 14px; align-items: center; padding: 10px 16px; cursor: pointer; outline-offset: -2px; overflow: hidden; }
summary::-webkit-details-marker { display: none; }
summary::before { content: ''; width: 7px; height: 7px; border: solid var(--soft); border-width: 0 1.5px 1.5px 0; rotate: -45deg; }
[open] > summary::before { rotate: 45deg; }
summary .tags { justify-content: end; max-width: 40vw; }
.id { color: var(--soft); max-width: 30vw; }
.gist { white-space: nowrap; overflow: hidden; text-overflow: ellipsis; }
.case .trial { display: grid; grid-template-rows: subgrid; grid-row: span 4; }
.stack { display: grid; gap: 10px; align-content: start; }
.given > div { padding: 10px 14px; border-radius: 8px; background: var(--sunk); }
.given > div, .output { max-height: 340px; overflow: auto; }
.notice { padding: 8px 10px; border-radius: 6px; }
.notice h4 { color: inherit; font-weight: 600; }
.scores li:first-child { border-top: 1px solid var(--line); }
.scores li { display: grid; grid-template-columns: 1fr auto; gap: 0 10px; padding: 4px 0; border-bottom: 1px solid var(--line); font-size: 13px; }
.scores small { grid-column: 1 / -1; }
.value b { margin-left: 6px; }
.calls li + li { margin-top: 4px; }
.calls small { display: block; }
.case .stack:last-child { align-content: space-between; }
.run { font-size: 11px; }

@media (max-width: 1099px) {
  .row { grid-template: 'who bars mean' 'change trees trees' 'tally tally tally' / 168px 1fr 92px; gap: 0 12px; padding: 8px 0; }
  .row + .row { border-top: 1px solid var(--line); }
  .row.axes { margin: 0; padding: 4px 0; }
  .axes .bars, .wide, .alone .axes { display: none; }
  .narrow { display: block; }
  .tally, .tally small { display: flex; flex-wrap: wrap; gap: 0 10px; align-items: baseline; color: var(--soft); font-size: 12px; }
  .tally small { display: inline; }
}
@media (max-width: 640px) {
  main { padding: 24px 14px 40px; }
  h1 { font-size: 22px; }
  .metric, .trial.card, .banner, #outcome ul { padding-inline: 14px; }
  .row, .alone .row { grid-template: 'who bars mean' 'change change change' 'trees trees trees' 'tally tally tally' / 128px 1fr 92px; }
  .change { margin-top: 6px; } .change small { display: inline; margin-left: 4px; }
  .case > .sides { margin-inline: 10px; }
  summary { grid-template-columns: 8px 1fr; }
  summary > * { grid-column: 2; }
  summary .id, summary .tags { justify-content: start; max-width: none; }
}
`;
