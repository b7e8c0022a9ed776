import { shortDuration } from "../../base/format.js";

/** In UTC, in a form that the options for times accept. */
export function timestamp(time: number, precision: "seconds" | "ms" = "seconds"): string {
  const text = (new Date(time).toJSON() ?? String(time)).replace("T", " ");
  return precision === "ms" ? text : text.replace(/\.\d+Z$/, "Z");
}

export function relative(time: number, now: number): string {
  return time > now ? `in ${shortDuration(time - now)}` : `${shortDuration(now - time)} ago`;
}

export function moment(time: number, now: number): string {
  return `${timestamp(time)} (${relative(time, now)})`;
}
