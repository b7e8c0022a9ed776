/** Keeps effects away from a stored state that lacks a default which could not be filled in. */

import { EarnestError } from "../base/errors.js";
import { findDefaults } from "./defaults.js";
import { isRecord, nameOf, type Path } from "./edits.js";
import { misfit, pathOf, probe, runSchema, type Schema } from "./schema.js";

const MEND = "so no effect may run on it. Mend it with an update or with migrate.";

/** Throws if the effect, or the `plan` that was made for it, would miss a field of the state. */
export async function checkComplete(schema: Schema, state: unknown, plan: unknown, what: string): Promise<void> {
  const validation = await probe(schema, state);
  if (validation.issues === undefined) {
    const { unsound } = await findDefaults(schema, state, validation.value);
    if (unsound.length === 0) return;
    const fields = listed(unsound.map(({ path }) => path));
    const message = `${what} lacks ${fields}, which its schema would compute from a value transformed twice, ${MEND}`;
    throw new EarnestError("invalid-state", message);
  }
  // A schema that refuses a state gives no defaults. A field that it complains of has none, and the action may fill it in.
  const required = new Set(validation.issues.map((issue) => pathOf(issue).join(".")));
  const isPlanSpoilt = holdsNaN(plan);
  const missed: Path[] = [];
  for (const path of await absentFields(schema, state)) {
    if (isPlanSpoilt || !(required.has(path.join(".")) || (await staysAbsent(schema, path)))) missed.push(path);
  }
  if (missed.length === 0) return;
  throw misfit(validation.issues, "invalid-state", what, `. It also lacks ${listed(missed)}, ${MEND}`);
}

function listed(paths: readonly Path[]): string {
  return paths.slice(0, 5).map(nameOf).join(", ");
}

function holdsNaN(value: unknown): boolean {
  return Array.isArray(value) || isRecord(value) ? Object.values(value).some(holdsNaN) : Number.isNaN(value);
}

/** The fields that the schema asks the state for in vain. */
async function absentFields(schema: Schema, state: unknown): Promise<Path[]> {
  const absent = new Map<string, Path>();
  const watch = (value: unknown, path: Path): unknown => {
    if (Array.isArray(value)) return value.map((item, i) => watch(item, [...path, i]));
    if (!isRecord(value)) return value;
    const fields = Object.fromEntries(Object.entries(value).map(([name, v]) => [name, watch(v, [...path, name])]));
    const note = (name: string | symbol): string | symbol => {
      // Libraries look for `then` to tell a promise.
      if (typeof name === "string" && name !== "then" && !(name in fields)) {
        absent.set(JSON.stringify([path, name]), [...path, name]);
      }
      return name;
    };
    return new Proxy(fields, {
      get: (target, name) => Reflect.get(target, note(name)),
      has: (target, name) => Reflect.has(target, note(name)),
    });
  };
  try {
    await runSchema(schema, watch(state, []));
  } catch {
    // Only the fields that it asked for matter here.
  }
  return [...absent.values()];
}

/**
 * Whether a field is optional and has no default. Standard Schema cannot tell, so this finds the field's own schema the
 * way zod and valibot nest them. It says no when in doubt, as behind a transform, which might fill the field in.
 */
async function staysAbsent(schema: unknown, path: Path): Promise<boolean> {
  if (typeof schema !== "object" || schema === null || !("~standard" in schema)) return false;
  const [key, ...rest] = path;
  if (key === undefined) {
    const validation = await probe(schema as Schema, undefined);
    return validation.issues === undefined && validation.value === undefined;
  }
  const parts: Record<string, unknown> = Object("def" in schema ? schema.def : schema);
  if (Array.isArray(parts.pipe) && parts.pipe.some((step) => step?.kind === "transformation")) return false;
  const fields: Record<string, unknown> | undefined = (parts.shape ?? parts.entries) as never;
  // A variant of a union that does not know the field adds nothing.
  if (fields) return !Object.hasOwn(fields, key) || staysAbsent(fields[key], rest);
  const member = parts.element ?? parts.item ?? parts.valueType ?? parts.value;
  if (member) return staysAbsent(member, rest);
  const inner: unknown[] = Array.isArray(parts.options) ? parts.options : [parts.innerType ?? parts.wrapped];
  return (await Promise.all(inner.map((option) => staysAbsent(option, path)))).every(Boolean);
}
