/** What changed between two states. */

import { inspect, isDeepStrictEqual } from "node:util";

/** Tells a missing property from one that is `undefined`. */
export const ABSENT = Symbol("absent");

export interface Difference {
  /** Such as `items[0].cents`. Empty for the whole state. */
  readonly path: string;
  readonly before: unknown;
  readonly after: unknown;
}

export function differences(before: unknown, after: unknown): Difference[] {
  return Array.from(compare(before, after, ""), (found) => ({ ...found, path: found.path.replace(/^\./, "") }));
}

function* compare(before: unknown, after: unknown, path: string): Generator<Difference> {
  if (isDeepStrictEqual(before, after)) return;
  if (Array.isArray(before) && Array.isArray(after)) return yield* compareArrays(before, after, path);
  const [old, fresh] = [membersOf(before), membersOf(after)];
  if (!old || !fresh || Object.getPrototypeOf(before) !== Object.getPrototypeOf(after)) {
    return yield { path, before, after };
  }
  for (const name of new Set([...old.keys(), ...fresh.keys()])) {
    yield* compare(old.has(name) ? old.get(name) : ABSENT, fresh.has(name) ? fresh.get(name) : ABSENT, path + name);
  }
}

/** The shared end is left out first, so that one insertion does not show as a change to every later item. */
function* compareArrays(before: unknown[], after: unknown[], path: string): Generator<Difference> {
  let [oldEnd, freshEnd] = [before.length, after.length];
  while (oldEnd > 0 && freshEnd > 0 && isDeepStrictEqual(before[oldEnd - 1], after[freshEnd - 1])) {
    oldEnd--;
    freshEnd--;
  }
  for (let i = 0; i < Math.max(oldEnd, freshEnd); i++) {
    yield* compare(i < oldEnd ? before[i] : ABSENT, i < freshEnd ? after[i] : ABSENT, `${path}[${i}]`);
  }
}

/** By the path that leads to each. `undefined` for a value that is compared whole. */
function membersOf(value: unknown): Map<string, unknown> | undefined {
  if (typeof value !== "object" || value === null) return undefined;
  if (value instanceof Map || value instanceof Set) {
    const entries: [unknown, unknown][] = [...value.entries()];
    if (entries.some(([key]) => typeof key === "object")) return undefined;
    return new Map(entries.map(([key, item]) => [`<${inspect(key, { maxStringLength: null })}>`, item]));
  }
  if (Object.getPrototypeOf(value) !== Object.prototype) return undefined;
  const step = (name: string): string => (/^[a-z_$][\w$]*$/i.test(name) ? `.${name}` : `[${JSON.stringify(name)}]`);
  return new Map(Object.entries(value).map(([name, item]) => [step(name), item]));
}
