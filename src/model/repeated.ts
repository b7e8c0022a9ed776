/**
 * Finds the transforms that must not run twice, such as one from euros to cents. A stored state is its schema's output,
 * yet it goes through the schema again at every write. Standard Schema can only be run, so it is asked by experiment.
 */

import { copyContainers } from "../base/values/input.js";
import { ABSENT, type Edit, isSame, revertEdits, valueAt } from "./edits.js";
import { pathOf, runSchema, type Schema, type Validation } from "./schema.js";

/** Runs a schema on a copy, since some change their input. One that throws has refused the value. */
export async function probe(schema: Schema, value: unknown): Promise<Validation> {
  try {
    return await runSchema(schema, copyContainers(value));
  } catch {
    return { issues: [{ message: "The schema threw." }] };
  }
}

export interface Repeats {
  /** The schema would change its own output here, again and again. */
  readonly compounding: readonly Edit[];
  /** The schema refuses its own output here. */
  readonly oneWay: readonly Edit[];
}

/** Sorts out the edits that made `output` of `input`. The others are harmless: trims, defaults and time stamps. */
export async function findRepeats(
  schema: Schema,
  input: unknown,
  output: unknown,
  edits: readonly Edit[],
): Promise<Repeats> {
  const rewrites = edits.filter(({ before, after }) => before !== ABSENT && before !== undefined && after !== ABSENT);
  if (rewrites.length === 0) return { compounding: [], oneWay: [] };

  let oneWay: Edit[] = [];
  let second = await probe(schema, output);
  if (second.issues) {
    const refused = new Set(second.issues.map((issue) => pathOf(issue).join("\0")));
    oneWay = rewrites.filter(({ path }) => refused.has(path.join("\0")));
    second = await probe(schema, revertEdits(output, oneWay));
    if (second.issues) return { compounding: [], oneWay: rewrites };
  }
  const twice = second.value;
  const unstable = edits.filter(({ path, after }) => !isSame(valueAt(twice, path), after));
  if (unstable.length === 0) return { compounding: [], oneWay };

  // A time stamp or a random value differs between two runs on the same input too.
  const again = await probe(schema, input);
  const isCertain = ({ path, after }: Edit): boolean => !again.issues && isSame(valueAt(again.value, path), after);
  return { compounding: unstable.filter(isCertain), oneWay };
}
