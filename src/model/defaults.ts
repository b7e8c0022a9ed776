/** Fills in the fields that a schema has gained since a state was stored. Nothing that is stored is changed. */

import { AsyncLocalStorage } from "node:async_hooks";
import { isPromise, type MaybePromise } from "../base/promises.js";
import { ABSENT, applyEdits, editsBetween, isRecord } from "./edits.js";
import { findRepeats, probe } from "./repeated.js";
import { hasBeenAsync, misfit, type Schema } from "./schema.js";

/** An async schema may itself read entities of its kind, which must not run it again without end. */
const filling = new AsyncLocalStorage<ReadonlySet<Schema>>();

/** Never throws: a state that the schema refuses is returned as it is. */
export function withDefaults(schema: Schema, state: unknown): MaybePromise<unknown> {
  if (!hasBeenAsync(schema)) return fill(schema, state);
  const outer = filling.getStore() ?? new Set<Schema>();
  return outer.has(schema) ? state : filling.run(new Set(outer).add(schema), () => fill(schema, state));
}

async function fill(schema: Schema, state: unknown): Promise<unknown> {
  const validation = await probe(schema, state);
  if (validation.issues) return state;
  const edits = editsBetween(state, validation.value);
  const added = edits.filter(
    ({ before, after }) => (before === ABSENT || before === undefined) && after !== ABSENT && after !== undefined,
  );
  if (added.length === 0) return state;
  // A field that is computed from a value that was just transformed a second time would be wrong.
  const wrong = new Set((await findRepeats(schema, state, validation.value, edits)).compounding);
  return applyEdits(
    state,
    added.filter((edit) => !wrong.has(edit)),
  );
}

/** Throws if the schema refuses the state, and so gives no defaults, while the state lacks a field that it knows. */
export async function checkComplete(schema: Schema, state: unknown, what: string): Promise<void> {
  const { issues } = await probe(schema, state);
  if (issues === undefined) return;
  const missing = new Set<string>();
  try {
    const validation = schema["~standard"].validate(watch(state, missing));
    if (isPromise(validation)) await validation;
  } catch {
    // Only the fields that it asked for matter here.
  }
  if (missing.size === 0) return;
  const mend = `. It also lacks ${[...missing].slice(0, 5).join(", ")}, so no effect may run on it. Mend it with an update or with migrate.`;
  throw misfit(issues, "invalid-state", what, mend);
}

/** A copy that notes which fields it is asked for in vain. */
function watch(value: unknown, missing: Set<string>): unknown {
  if (Array.isArray(value)) return value.map((item) => watch(item, missing));
  if (!isRecord(value)) return value;
  const fields = Object.fromEntries(Object.entries(value).map(([name, member]) => [name, watch(member, missing)]));
  const note = (name: string | symbol): string | symbol => {
    // Libraries look for `then` to tell a promise.
    if (typeof name === "string" && name !== "then" && !(name in fields)) missing.add(name);
    return name;
  };
  return new Proxy(fields, {
    get: (target, name) => Reflect.get(target, note(name)),
    has: (target, name) => Reflect.has(target, note(name)),
  });
}
