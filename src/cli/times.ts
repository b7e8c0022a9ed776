/** Times as people type them. `prune` deletes by these, so whatever could be read two ways is refused. */

import { InvalidArgumentError } from "commander";
import { readDuration } from "../base/duration.js";

/** An age is counted back from the store's clock, which is known only once the store is open. */
export type Time = (now: number) => number;

const ISO = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d(?:\.\d+)?)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?)?$/i;

function lengthMs(text: string, allowsBareM: boolean): number | undefined {
  const { amount, unit, ms } = readDuration(text);
  if (unit === "M" || (unit === "m" && !allowsBareM)) {
    throw new InvalidArgumentError(`m could be minutes or months. Write ${amount}min, or use days.`);
  }
  if (/^(mo|months?|y|years?)$/i.test(unit)) {
    throw new InvalidArgumentError("Months and years vary in length. Use days, such as 90d.");
  }
  return ms;
}

export function parseDuration(text: string): number {
  const ms = text === "0" ? 0 : lengthMs(text, true);
  if (ms !== undefined) return ms;
  throw new InvalidArgumentError("Give a number with a unit, such as 90s, 5min or 2h.");
}

/** A time to delete by. It refuses `6m`: someone who meant months would lose nearly all their history. */
export function parseTime(text: string): Time {
  return timeOf(text, false);
}

/** A time that only filters a list, so `6m` is six minutes. */
export function parseFilterTime(text: string): Time {
  return timeOf(text, true);
}

function timeOf(text: string, allowsBareM: boolean): Time {
  const ageMs = text === "now" ? 0 : lengthMs(text.replace(/ ago$/, ""), allowsBareM);
  if (ageMs !== undefined) return (now) => now - ageMs;
  const time = parseIso(text.trim());
  return () => time;
}

function parseIso(text: string): number {
  const [, day, minute, second = "", zone] = ISO.exec(text) ?? [];
  if (day === undefined) {
    throw new InvalidArgumentError(
      "Give an age such as 30d, 12h or 15min, a date such as 2026-01-31, or a time such as 2026-01-31T09:00Z.",
    );
  }
  if (minute !== undefined && zone === undefined) {
    throw new InvalidArgumentError("Say which time zone: end it with Z for UTC, or with an offset such as +02:00.");
  }
  const [, hours, minutes = "00"] = /^([+-]\d\d):?(\d\d)?$/.exec(zone ?? "") ?? [];
  const time = Date.parse(`${day}T${minute ?? "00:00"}${second}${hours ? `${hours}:${minutes}` : "Z"}`);
  // Date.parse takes 30 February for a day in March.
  if (!Number.isNaN(time) && new Date(day).toJSON()?.startsWith(day)) return time;
  throw new InvalidArgumentError("There is no such date or time.");
}
