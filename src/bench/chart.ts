/** Line charts as SVG, with the number of entities falling along a logarithmic axis. */

import { figure } from "../base/format.js";

export interface Series {
  readonly label: string;
  readonly colour: string;
  readonly dashed?: boolean;
  readonly points: readonly { readonly entities: number; readonly value: number }[];
}

export interface Chart {
  readonly title: string;
  readonly subtitle: string;
  readonly series: readonly Series[];
  /** The top of the axis. By default a round number above every value. */
  readonly top?: number;
  readonly unit?: string;
}

interface Scales {
  x(entities: number): number;
  y(value: number): number;
}

const [WIDTH, HEIGHT] = [760, 420];
const PLOT = { left: 76, right: 736, top: 104, bottom: 356 };
const INSET = 24;

export function renderChart(chart: Chart): string {
  const points = chart.series.flatMap((series) => series.points);
  const counts = [...new Set(points.map((point) => point.entities))].sort((a, b) => b - a);
  const highest = chart.top ?? Math.max(1, ...points.map((point) => point.value));
  const step = roundStep(highest / 5);
  const steps = Math.ceil(highest / step);
  const [most, fewest] = [Math.log(Math.max(...counts)), Math.log(Math.min(...counts))];
  const along = (entities: number): number => (most === fewest ? 0.5 : (most - Math.log(entities)) / (most - fewest));
  const scales: Scales = {
    x: (entities) => Math.round(PLOT.left + INSET + along(entities) * (PLOT.right - PLOT.left - 2 * INSET)),
    y: (value) => Math.round(PLOT.bottom - (value / (steps * step)) * (PLOT.bottom - PLOT.top)),
  };
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${HEIGHT}" viewBox="0 0 ${WIDTH} ${HEIGHT}" role="img" font-family="Helvetica, Arial, sans-serif" font-size="13">`,
    `<title>${escapeXml(chart.title)}</title>`,
    // An opaque background keeps it legible on a dark page.
    `<rect width="${WIDTH}" height="${HEIGHT}" fill="#fff"/>`,
    text(20, 30, chart.title, 'font-size="17" font-weight="bold"'),
    text(20, 52, chart.subtitle),
    ...Array.from({ length: steps + 1 }, (_, at) =>
      gridLine(scales.y(at * step), figure(at * step) + (chart.unit ?? "")),
    ),
    ...counts.map((count) => text(scales.x(count), PLOT.bottom + 22, figure(count), 'text-anchor="middle"')),
    text((PLOT.left + PLOT.right) / 2, HEIGHT - 16, "Entities (fewer means more contention)", 'text-anchor="middle"'),
    ...chart.series.map((series, at) => legend(series, PLOT.left + at * 160) + plot(series, scales)),
    "</svg>\n",
  ].join("\n");
}

/** 1, 2 or 5 times a power of ten. */
function roundStep(least: number): number {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
}

function gridLine(y: number, label: string): string {
  const line = `<path d="M${PLOT.left} ${y}H${PLOT.right}" stroke="#ddd"/>`;
  return line + text(PLOT.left - 8, y + 4, label, 'text-anchor="end"');
}

function legend(series: Series, x: number): string {
  return `<path d="M${x} 79h28" ${stroke(series)}/>${text(x + 36, 83, series.label)}`;
}

function plot(series: Series, { x, y }: Scales): string {
  const spots = series.points.toSorted((a, b) => b.entities - a.entities).map((at) => [x(at.entities), y(at.value)]);
  const fill = series.dashed ? "#fff" : series.colour;
  const dots = spots.map(
    ([cx, cy]) => `<circle cx="${cx}" cy="${cy}" r="3.5" fill="${fill}" stroke="${series.colour}"/>`,
  );
  return `<polyline points="${spots.join(" ")}" ${stroke(series)}/>${dots.join("")}`;
}

function stroke({ colour, dashed }: Series): string {
  return `fill="none" stroke="${colour}" stroke-width="2"${dashed ? ' stroke-dasharray="6 4"' : ""}`;
}

function text(x: number, y: number, content: string, attributes = ""): string {
  return `<text x="${x}" y="${y}" fill="#222" ${attributes}>${escapeXml(content)}</text>`;
}

function escapeXml(content: string): string {
  return content.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
}
