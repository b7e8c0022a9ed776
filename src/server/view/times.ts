/** Times are shown in the server's zone, which is also the one that the run journal's days are in. */

import { show } from "../../base/checks.js";
import { SECOND_MS } from "../../base/duration.js";
import { duration } from "../../base/format.js";
import { checkDay, dayOf } from "../../runs/days.js";
import { badRequest } from "../problem.js";
import type { Html } from "./html.js";
import { html } from "./html.js";

export function zoneName(): string {
  return Intl.DateTimeFormat().resolvedOptions().timeZone;
}

export function clockOf(time: number): string {
  return new Date(time).toTimeString().slice(0, 8);
}

export function stamp(time: number): string {
  return `${dayOf(time)} ${clockOf(time)}`;
}

export function relative(time: number, now: number): Html {
  const distance = duration(Math.abs(now - time));
  const text = Math.abs(now - time) < SECOND_MS ? "just now" : time < now ? `${distance} ago` : `in ${distance}`;
  return html`<time title="${stamp(time)}">${text}</time>`;
}

export function moment(time: number, now: number): Html {
  return html`<time>${stamp(time)}</time> <span class="muted">${relative(time, now)}</span>`;
}

/** The form that `<input type="datetime-local">` uses. */
export function localTime(time: number): string {
  return `${dayOf(time)}T${clockOf(time).slice(0, 5)}`;
}

export function parseTime(what: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const [, day, clock = "00:00"] = /^([\d/-]+)(?:[T ]((?:[01]\d|2[0-3])(?::[0-5]\d){1,2}))?$/.exec(text.trim()) ?? [];
  if (day === undefined) throw badRequest(`${what} must be a time such as 2030-01-31T23:00, but is ${show(text)}.`);
  return new Date(`${checkDay(what, day)}T${clock}`).getTime();
}
