import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import { afterAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { tempDir } from '../../sdk/test/support/harness.js';
import { requireProgram } from '../../sdk/test/support/programs.js';
import { reportOf, resultsOf, times, trial } from './support/results.js';

let browser;

beforeEach(async (context) => {
  const args = ['--disable-background-networking', '--host-resolver-rules=MAP * ~NOTFOUND'];
  browser ??= await chromium.launch({ executablePath: requireProgram('chromium', context), args });
});

afterAll(() => browser?.close());

async function open(report, { edit = (source) => source, ...options } = {}) {
  const path = join(tempDir(), 'pages', 'report.html');
  await report.writeHtml(path);
  writeFileSync(path, edit(readFileSync(path, 'utf8')));
  const page = await browser.newPage(options);
  onTestFinished(() => page.close());
  const [requests, messages] = [[], []];
  page.on('request', (request) => request.isNavigationRequest() || requests.push(request.url()));
  page.on('console', (message) => messages.push(message.text()));
  await page.goto(pathToFileURL(path).href);
  await page.$$eval('details', (all) => all.forEach((details) => (details.open = true)));
  return { page, requests, messages };
}

/** A report with the text in every place that takes one. */
function reportWith(text) {
  const error = { name: text, message: text };
  const calls = [
    { name: text, input: text, output: { [text]: text } },
    { name: text, error },
  ];
  const [old, next] = [`${text}1`, `${text}2`];
  const scored = (score) =>
    trial({ [text]: score }, { runId: text, output: text, toolCalls: calls, divergences: calls });
  const results = [
    [scored({ value: 1, reason: text, modelLabelled: true }), scored({ value: 0, reason: text })],
    [scored({ error: text }), trial({}, { status: 'failed', error })],
  ].map(([before, after]) => ({
    case: { id: text, input: text, expected: { [text]: [text] } },
    trials: { [old]: before, [next]: after },
  }));
  const experiment = {
    id: text,
    dataset: { name: text, version: 1, size: 2 },
    variants: [
      { name: old },
      { name: next, model: text, instructions: text, target: text, settings: { text } },
    ],
    metrics: [{ name: text, better: 'higher' }],
    liveTools: [text],
  };
  return reportOf(results, experiment, { [text]: { min: 1 } });
}

const HOSTILE = `"'></title></style><img src=a.png onerror=ran=1><script>ran=1</script>&lt;<!--`;

const elementsOf = (page) =>
  page.$$eval('*', (all) =>
    all.map((element) => [element.tagName, ...element.getAttributeNames()].join(' ')),
  );

describe('the HTML report', () => {
  it('shows hostile text as text: it makes no element, runs no script and sends no request', async () => {
    // Without the page's policy, so that escaping alone has to hold.
    const { page, requests } = await open(await reportWith(HOSTILE), { bypassCSP: true });
    const tame = await open(await reportWith('tame'));
    expect(await elementsOf(page)).toEqual(await elementsOf(tame.page));
    expect(await page.evaluate('globalThis.ran')).toBeUndefined();
    expect(requests).toEqual([]);
    expect(await page.title()).toBe(`Failed: ${HOSTILE}`);
    expect(await page.locator('.output').first().innerText()).toBe(HOSTILE);
  });

  it('has a policy that allows its own styles, and would stop a script', async () => {
    const report = await reportWith('tame');
    const { page, messages } = await open(report);
    expect(messages).toEqual([]);
    expect(await page.$eval('body', (body) => getComputedStyle(body).margin)).toBe('0px');
    const edited = await open(report, {
      edit: (source) => source.replace('<main>', '<script>ran=1</script><main>'),
    });
    expect(await edited.page.evaluate('globalThis.ran')).toBeUndefined();
  });

  it('spells out the characters that would hide or reorder text', async () => {
    const { page } = await open(await reportWith('a\u202Eb\0'));
    expect(await page.locator('.output').first().innerText()).toBe('a\\u202eb\\u0000');
  });

  it.each([390, 800, 1280])('fits a window %i pixels wide, whatever its words', async (width) => {
    const { page } = await open(await reportWith('W'.repeat(63)), { viewport: { width, height: 800 } });
    const outside = await page.$$eval('main *', (all) =>
      all
        .filter((element) => element.getBoundingClientRect().right > innerWidth)
        .map(({ className }) => className),
    );
    expect(outside).toEqual([]);
  });

  it("follows the reader's colour scheme", async () => {
    const { page } = await open(await reportWith('tame'), { colorScheme: 'light' });
    const red = () =>
      page.$eval('body', (body) => Number(getComputedStyle(body).backgroundColor.match(/\d+/)));
    expect(await red()).toBeGreaterThan(200);
    await page.emulateMedia({ colorScheme: 'dark' });
    expect(await red()).toBeLessThan(50);
  });

  it("calls a judge's scores model-labelled in the thresholds, the plot and the case", async () => {
    const results = resultsOf([[1, 0]]);
    results[0].trials.new.scores.score.modelLabelled = true;
    const { page } = await open(await reportOf(results, {}, { score: { min: 1 } }));
    for (const section of ['#outcome', '#metrics', '#cases'])
      expect(await page.innerText(section)).toContain('model-labelled');
  });

  it('plots the means and the interval to scale', async () => {
    const rows = [...times(2, [0, 1]), ...times(11, [1, 0]), ...times(27, [1, 1])];
    const { page } = await open(await reportOf(resultsOf(rows)));
    const percents = (selector, name) =>
      page.$$eval(selector, (all, name) => all.map((each) => parseFloat(each.getAttribute(name))), name);
    expect(await percents('.bar', 'width')).toEqual([95, 72.5]);
    // -0.383, -0.225 and -0.0456, on an axis from -0.4 to 0.4.
    expect(await percents('.forest circle', 'cx')).toEqual([expect.closeTo(21.9, 1)]);
    expect((await percents('.whisker', 'x1')).slice(1)).toEqual([2.12, 44.3]);
    expect(await page.locator('.base text').allTextContents()).toEqual(['-0.4 worse', '0', 'better +0.4']);
  });

  it('shows 200 cases, the worst regressions first and some of each kind, and says what it leaves out', async () => {
    const regressions = Array.from({ length: 300 }, (_, index) => [300, 299 - index]);
    const results = resultsOf([...times(50, [1, 1]), ...regressions, [1, 'threw'], ...times(50, [1, 2])]);
    Object.assign(results[349].trials.new, {
      output: 'x'.repeat(5_000),
      toolCalls: times(13, { name: 'search' }),
    });
    const { page } = await open(await reportOf(results));
    expect(await page.locator('.group > h3').allInnerTexts()).toEqual([
      'Regressions 159 of 300',
      'Errors 1',
      'Improvements 20 of 50',
      'Other cases 20 of 50',
    ]);
    const ids = await page.locator('.case .id').allInnerTexts();
    expect([ids.length, ids[0], ids[158]]).toEqual([200, 'case-349', 'case-191']);
    expect(await page.innerText('#cases > .lead')).toContain('The 201 left out are in the JSON report');
    expect(await page.locator('.clipped').allInnerTexts()).toEqual([
      '… 3,000 more characters in the JSON report',
      '… 3 more calls in the JSON report',
    ]);
  });

  it('shows one variant alone, unfinished, with its worst scores first', async () => {
    const experiment = {
      variants: [{ name: 'old' }],
      status: 'over-budget',
      dataset: { name: 'd', version: 1, size: 9 },
      finished: 3,
    };
    const { page } = await open(await reportOf(resultsOf([[1], [0], [0.5]]), experiment));
    expect(await page.innerText('#outcome')).toContain('Unfinished The budget was spent after 3 of 9 runs.');
    expect(await page.locator('.case .id').allInnerTexts()).toEqual(['case-1', 'case-2', 'case-0']);
    expect(await page.getAttribute('.bar', 'width')).toBe('50.00%');
    expect(await page.locator('.forest').count()).toBe(0);
  });
});
