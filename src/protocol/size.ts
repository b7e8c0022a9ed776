/** The limit on a transaction's total size. A store must be able to write, and read back, all of one at once. */

import { EarnestError } from "../base/errors.js";
import type { Encoded } from "../base/values/encode.js";

export function bytesOf(value: Encoded | null | undefined): number {
  return value ? Buffer.byteLength(value) : 0;
}

/** Returns the size, unless it is over the limit. */
export function checkSize(bytes: number, maxBytes: number): number {
  if (bytes <= maxBytes) return bytes;
  const message = `The transaction's arguments, plans, results and states come to more than the limit of ${maxBytes} bytes. Split it, or raise limits.transactionBytes.`;
  throw new EarnestError("limit-exceeded", message);
}
