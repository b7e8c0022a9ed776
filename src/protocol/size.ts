/** The limit on a transaction's total size. A store must be able to write, and read back, all of one at once. */

import { EarnestError } from "../base/errors.js";
import type { Encoded } from "../base/values/encode.js";
import type { Event } from "./events.js";
import { VALUE_FIELDS } from "./events.js";

export interface Limits {
  readonly maxValueBytes: number;
  readonly maxTransactionBytes: number;
}

export function bytesOf(value: Encoded | null | undefined): number {
  return value ? Buffer.byteLength(value) : 0;
}

/** The users' values in an event. */
export function bytesIn(event: Event): number {
  const own = bytesInFields(event);
  return event.type === "begun" ? event.steps.reduce((sum, step) => sum + bytesInFields(step), own) : own;
}

function bytesInFields(fields: object): number {
  let bytes = 0;
  for (const name in fields) if (VALUE_FIELDS.has(name)) bytes += bytesOf(Reflect.get(fields, name));
  return bytes;
}

/** Returns the size, unless it is over the limit. */
export function checkSize(bytes: number, maxBytes: number, mend = "Split it"): number {
  if (bytes <= maxBytes) return bytes;
  const message = `The transaction's arguments, plans, results and states come to more than the limit of ${maxBytes} bytes. ${mend}, or raise limits.transactionBytes.`;
  throw new EarnestError("limit-exceeded", message);
}
