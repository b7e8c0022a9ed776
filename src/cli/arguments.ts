import { InvalidArgumentError } from "commander";
import { ACTIVITIES, type Activity } from "../admin/activity.js";
import { UNSETTLED } from "../admin/transactions.js";
import { fromTyped } from "../admin/typed-value.js";
import { STATUSES } from "../admin/vocabulary.js";
import { parseRef } from "../base/identifiers.js";
import type { Status } from "../index.js";
import { parseAddressee } from "../model/contexts.js";
import { usage } from "./exit.js";
import { readText } from "./files.js";
import { unwrapped } from "./paths.js";

export function refArgument(text: string): string {
  const ref = parseRef(unwrapped(text));
  if (ref !== undefined) return ref;
  // A verdict that was meant for one effect must not land on whichever step is parked now.
  const owner = refOfEffectKey(text);
  if (owner) throw new InvalidArgumentError(`That is the key of one effect. Give its transaction's ref, ${owner}.`);
  throw new InvalidArgumentError("A ref is 26 letters and digits.");
}

/**
 * The ref in the idempotency key of an effect or an undo, which is all that a provider's records may have. An effect
 * that makes several calls adds a suffix of its own to the key.
 */
export function refOfEffectKey(text: string): string | undefined {
  const addressee = parseAddressee(unwrapped(text));
  return addressee?.step === undefined ? undefined : addressee.ref;
}

export function refOrEffectKeyArgument(text: string): string {
  const ref = parseAddressee(unwrapped(text))?.ref;
  if (ref !== undefined) return ref;
  throw new InvalidArgumentError("A ref is 26 letters and digits. For the key of a request, use --key.");
}

/** An empty filter is usually a shell variable that was not set, and would match everything. */
export function filterText(text: string): string {
  if (text.trim() === "") throw new InvalidArgumentError("It is empty. To match all, leave the flag out.");
  return text;
}

/** Takes one of the words, in any case. */
export function choiceOf<Choice extends string>(choices: readonly Choice[]): (text: string) => Choice {
  return (text) => {
    const choice = choices.find((known) => known === text.trim().toLowerCase());
    if (choice !== undefined) return choice;
    throw new InvalidArgumentError(`The choices are ${choices.join(", ")}.`);
  };
}

/** Adds to the statuses of earlier flags, so that a repeated flag means what a list does. */
export function statusList(text: string, earlier: readonly (Status | Activity)[] = []): (Status | Activity)[] {
  const choices = [...STATUSES, ...ACTIVITIES];
  const statuses = (text.toLowerCase().match(/[^\s,]+/g) ?? [""]).flatMap((name) => {
    if (name === "unsettled") return UNSETTLED;
    const status = choices.find((known) => known === name);
    if (status !== undefined) return status;
    throw new InvalidArgumentError(`The choices are ${choices.join(", ")} and unsettled.`);
  });
  return [...new Set([...earlier, ...statuses])];
}

/** A value typed as JSON, or `@file`, with the marks that `--json` prints. It is never quietly changed. */
export async function readValue(flag: string, given: string | undefined): Promise<unknown> {
  if (given === undefined) return undefined;
  if (given.startsWith("@")) return fromTyped(flag, await readText(flag, given.slice(1)));
  // Node has already put this character in place of any byte of an argument that is not UTF-8.
  if (given.includes("\ufffd")) {
    throw usage(`${flag} has a character that did not arrive as UTF-8. Save the value as UTF-8, and give it as @file.`);
  }
  const text = given.trim();
  if (/^[^"{[]*\.json$/i.test(text)) throw usage(`${flag} takes JSON. To read a file, write ${flag} @${text}.`);
  return fromTyped(flag, text);
}
