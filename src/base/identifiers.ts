import { randomFillSync } from "node:crypto";
import { encodeTime, monotonicFactory, TIME_MAX } from "ulid";
import { invalid, show } from "./checks.js";

/** Draws from a buffer, since a call into crypto for each number would cost more than the rest of a write. */
export function secureRandom(): () => number {
  const buffer = new Uint32Array(256);
  let next = buffer.length;
  return () => {
    if (next === buffer.length) {
      randomFillSync(buffer);
      next = 0;
    }
    return (buffer[next++] as number) / 2 ** 32;
  };
}

/** Tags count up from a random 52-bit start, so two engines all but never put the same one on a row. */
export function tagSequence(random: () => number): () => number {
  let tag = Math.floor(random() * 2 ** 26) * 2 ** 26 + Math.floor(random() * 2 ** 26);
  return () => ++tag;
}

/** Refs arrive from URLs and keyboards, so any string is accepted. `undefined` if it cannot be a ref. */
export function parseRef(ref: unknown): string | undefined {
  if (typeof ref !== "string") throw invalid(`A ref must be a string, but is ${show(ref)}.`);
  const trimmed = ref.trim();
  return /^[0-9A-Z]{26}$/i.test(trimmed) ? trimmed.toUpperCase() : undefined;
}

/** Text that sorts after every ref made before this time, and before every other. */
export function refBound(time: number): string {
  return encodeTime(Math.min(Math.max(Math.ceil(time), 0), TIME_MAX), 10);
}

/** Makes refs that sort in the order of their making. */
export function refSequence(now: () => number, random: () => number): () => string {
  const ulid = monotonicFactory(random);
  // Given 0, the factory would read the system's clock.
  return () => ulid(Math.max(1, now()));
}
