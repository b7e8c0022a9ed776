/** Lengths of time, as people type them. */

export const SECOND_MS = 1_000;
export const MINUTE_MS = 60 * SECOND_MS;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;

const UNITS: readonly [RegExp, number][] = [
  [/^(ms|milliseconds?)$/i, 1],
  [/^(s|secs?|seconds?)$/i, SECOND_MS],
  // A capital M usually means months.
  [/^m$/, MINUTE_MS],
  [/^(mins?|minutes?)$/i, MINUTE_MS],
  [/^(h|hrs?|hours?)$/i, HOUR_MS],
  [/^(d|days?)$/i, DAY_MS],
  [/^(w|weeks?)$/i, 7 * DAY_MS],
];

export interface TypedDuration {
  /** The number and the unit as they were typed, for a caller that explains a refusal. */
  readonly amount: string;
  readonly unit: string;
  /** `undefined` if the unit is not known. */
  readonly ms: number | undefined;
}

/**
 * Reads text such as `90s`, `2m` or `1.5 hours`.
 * @param defaultUnit The unit of a bare number. Without it, a bare number has no length.
 */
export function readDuration(text: string, defaultUnit = ""): TypedDuration {
  const [, amount = "", unit = defaultUnit] = /^(0*\d{1,9}(?:\.\d+)?|\.\d+) ?([a-z]+)?$/i.exec(text.trim()) ?? [];
  const unitMs = amount === "" ? undefined : UNITS.find(([names]) => names.test(unit))?.[1];
  return { amount, unit, ms: unitMs && Math.round(Number(amount) * unitMs) };
}
