/** Numbers and lengths of time as people read them. */

import { DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS } from "./duration.js";

export function number(count: number): string {
  return count.toLocaleString("en-US");
}

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${number(count)} ${count === 1 ? one : many}`;
}

/** A measurement: three significant digits, or the whole number if it has more. */
export function figure(value: number | null): string {
  if (value === null) return "-";
  return value.toLocaleString("en-US", value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
}

export function percent(share: number): string {
  return `${(share * 100).toFixed(1)}%`;
}

export function megabytes(bytes: number): string {
  return figure(bytes / 1e6);
}

const SHORT_UNITS = [
  ["d", DAY_MS],
  ["h", HOUR_MS],
  ["min", MINUTE_MS],
] as const;

/** Such as `90min`, which `readDuration` accepts. It is rounded down to the largest unit that it has two of. */
export function shortDuration(ms: number): string {
  const [unit, size] = SHORT_UNITS.find(([, unitMs]) => ms >= 2 * unitMs) ?? ["s", SECOND_MS];
  return `${Math.floor(ms / size)}${unit}`;
}

/** Such as `250 ms` or `1 h 30 min`, where there is room to be more exact. */
export function duration(ms: number): string {
  if (ms < SECOND_MS) return `${Math.max(0, ms)} ms`;
  if (ms < 10 * SECOND_MS) return `${(ms / SECOND_MS).toFixed(1)} s`;
  if (ms < MINUTE_MS) return `${Math.floor(ms / SECOND_MS)} s`;
  if (ms < HOUR_MS) return `${Math.floor(ms / MINUTE_MS)} min`;
  if (ms >= 2 * DAY_MS) return `${Math.floor(ms / DAY_MS)} days`;
  const minutes = Math.floor((ms % HOUR_MS) / MINUTE_MS);
  return `${Math.floor(ms / HOUR_MS)} h${minutes === 0 ? "" : ` ${minutes} min`}`;
}
