import { readFile } from "node:fs/promises";
import { text as readAll } from "node:stream/consumers";
import { InvalidArgumentError } from "commander";
import { UNSETTLED } from "../admin/transactions.js";
import { fromTyped } from "../admin/typed-value.js";
import { STATUSES } from "../admin/vocabulary.js";
import { messageOf } from "../base/errors.js";
import { parseRef } from "../base/identifiers.js";
import type { Status } from "../index.js";
import { usage } from "./exit.js";

export function refArgument(text: string): string {
  const ref = parseRef(text);
  if (ref !== undefined) return ref;
  throw new InvalidArgumentError("A ref is 26 letters and digits.");
}

/** The ref in the idempotency key of an effect or an undo, which is all that a provider's records may have. */
export function refOfEffectKey(text: string): string | undefined {
  const ref = /^(\w{26})-\d+(?:-undo)?$/.exec(text.trim())?.[1];
  return ref && parseRef(ref);
}

export function refOrEffectKeyArgument(text: string): string {
  return refOfEffectKey(text) ?? refArgument(text);
}

/** Adds to the statuses of earlier flags, so that a repeated flag means what a list does. */
export function statusList(text: string, earlier: readonly Status[] = []): Status[] {
  const statuses = text.split(",").flatMap((word) => {
    const name = word.trim().toLowerCase();
    if (name === "unsettled") return UNSETTLED;
    const status = STATUSES.find((known) => known === name);
    if (status !== undefined) return status;
    throw new InvalidArgumentError(`The choices are ${STATUSES.join(", ")} and unsettled.`);
  });
  return [...new Set([...earlier, ...statuses])];
}

export async function readText(flag: string, path: string): Promise<string> {
  try {
    return await (path === "-" ? readAll(process.stdin) : readFile(path, "utf8"));
  } catch (error) {
    throw usage(`Cannot read the file given to ${flag}: ${messageOf(error)}.`);
  }
}

/** A value typed as JSON, or `@file`, with the marks that `--json` prints. It is never quietly changed. */
export async function readValue(flag: string, given: string | undefined): Promise<unknown> {
  if (given === undefined) return undefined;
  return fromTyped(flag, (given.startsWith("@") ? await readText(flag, given.slice(1)) : given).trim());
}
