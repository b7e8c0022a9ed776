/** Outcomes over time. Refs are in order of time, so each bar is a count over a range of an index. */

import { DAY_MS, HOUR_MS, MINUTE_MS } from "../../base/duration.js";
import { number } from "../../base/format.js";
import type { Html } from "../view/html.js";
import { html } from "../view/html.js";
import { clockOf, localTime, stamp } from "../view/times.js";
import { urlOf, type Visit } from "../view/visit.js";

const SPANS = {
  "1h": { bars: 30, barMs: 2 * MINUTE_MS, labels: 6 },
  "24h": { bars: 24, barMs: HOUR_MS, labels: 6 },
  "7d": { bars: 28, barMs: 6 * HOUR_MS, labels: 7 },
  "30d": { bars: 30, barMs: DAY_MS, labels: 6 },
};
type SpanName = keyof typeof SPANS;
const SPAN_NAMES = Object.keys(SPANS) as SpanName[];
const OUTCOMES = ["committed", "aborted", "parked"] as const;
const HEIGHT = 100;
/** One parked transaction among thousands must still be seen. */
const LEAST_HEIGHT = 2;

interface Bar {
  readonly from: number;
  readonly to: number;
  /** In the order of `OUTCOMES`. */
  readonly counts: readonly number[];
}

export interface Chart {
  readonly span: SpanName;
  readonly bars: readonly Bar[];
}

export async function readChart(visit: Visit): Promise<Chart> {
  const span = visit.fields.choice("span", SPAN_NAMES) ?? "24h";
  return { span, bars: await countBars(visit, span) };
}

export function totalOf({ bars }: Chart, outcome: (typeof OUTCOMES)[number]): number {
  return sum(bars.map(({ counts }) => counts[OUTCOMES.indexOf(outcome)] ?? 0));
}

export function chartView(visit: Visit, chart: Chart): Html {
  const { span, bars } = chart;
  const top = roundUp(Math.max(...bars.map(({ counts }) => sum(counts))));
  const keys = OUTCOMES.map((outcome) => {
    return html`<span class="key is-${outcome}"><b>${number(totalOf(chart, outcome))}</b> ${outcome}</span>`;
  });
  const tabs = SPAN_NAMES.map(
    (name) =>
      html`<a href="${urlOf(visit, "/", { span: name })}" ${name === span && html`aria-current="true"`}>${name}</a>`,
  );
  const labelled = bars.filter((_, i) => i % (bars.length / SPANS[span].labels) === 0);
  return html`<section class="card stack">
    <div class="line">${keys}<nav class="tabs end" aria-label="Time span">${tabs}</nav></div>
    <div class="chart">
      <div class="scale">${[top, top / 2, 0].map((mark) => html`<span>${number(mark)}</span>`)}</div>
      <svg viewBox="0 0 ${bars.length * 10} ${HEIGHT}" preserveAspectRatio="none" role="group" aria-label="Outcomes over time">
        ${[0, HEIGHT / 2, HEIGHT].map((y) => html`<line x1="0" x2="${bars.length * 10}" y1="${y}" y2="${y}"/>`)}
        ${bars.map((bar, i) => barView(visit, bar, i * 10, top))}
      </svg>
      <div class="axis">${labelled.map(({ from }) => html`<span>${axisLabel(from, span)}</span>`)}</div>
    </div></section>`;
}

async function countBars({ admin, now }: Visit, span: SpanName): Promise<Bar[]> {
  const { bars: length, barMs } = SPANS[span];
  const end = now - ((now - new Date(now).getTimezoneOffset() * MINUTE_MS) % barMs) + barMs;
  const bars: Bar[] = [];
  for (let from = end - length * barMs; from < end; from += barMs) {
    const range = { from, to: from + barMs };
    const counts = await Promise.all(OUTCOMES.map((status) => admin.countTransactions({ status, ...range })));
    bars.push({ ...range, counts });
    // SQLite counts on this thread, which the application may share.
    await new Promise(setImmediate);
  }
  return bars;
}

function barView(visit: Visit, { from, to, counts }: Bar, x: number, top: number): Html {
  let y = HEIGHT;
  const blocks = counts.map((count, i) => {
    if (count === 0) return undefined;
    const height = Math.max(LEAST_HEIGHT, (count / top) * HEIGHT);
    y = Math.max(0, y - height);
    return html`<rect class="is-${OUTCOMES[i]}" x="${x + 1.5}" y="${y.toFixed(2)}" width="7" height="${height.toFixed(2)}"/>`;
  });
  const summary = counts.map((count, i) => `${number(count)} ${OUTCOMES[i]}`).join(", ");
  return html`<a href="${urlOf(visit, "/transactions", { from: localTime(from), to: localTime(to) })}" tabindex="-1">
    <title>From ${stamp(from).slice(0, -3)}: ${summary}</title><rect class="slot" x="${x}" width="10" height="${HEIGHT}"/>${blocks}</a>`;
}

function axisLabel(time: number, span: SpanName): string {
  if (span.endsWith("h")) return clockOf(time).slice(0, 5);
  return new Date(time).toLocaleDateString("en", { day: "numeric", month: "short" });
}

/** To a round number whose half is whole. */
function roundUp(most: number): number {
  const unit = 2 * 10 ** Math.max(0, Math.floor(Math.log10(most / 4)));
  return Math.max(1, Math.ceil(most / unit)) * unit;
}

function sum(counts: readonly number[]): number {
  return counts.reduce((a, b) => a + b, 0);
}
