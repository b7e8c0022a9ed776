/** Checks a state that was made from a stored one, without transforming a value twice or erasing newer code's fields. */

import { inspect } from "node:util";
import { EarnestError } from "../base/errors.js";
import { copyContainers } from "../base/values/input.js";
import {
  ABSENT,
  applyEdits,
  type Edit,
  editsBetween,
  isSame,
  type Path,
  patternOf,
  revertEdits,
  valueAt,
} from "./edits.js";
import { findRepeats, probe } from "./repeated.js";
import { describeIssue, type Issue, misfit, pathOf, runSchema, type Schema } from "./schema.js";

/** The previous state, and what the schema makes of it. `output` is `ABSENT` if the schema refuses it. */
interface Baseline {
  readonly state: unknown;
  readonly output: unknown;
  readonly edits: readonly Edit[];
}

const IN_FULL = { depth: null, maxArrayLength: null, maxStringLength: null, sorted: true } as const;

/**
 * Returns what to store of the state that an update, an effect or a verdict gave.
 *
 * @param afterEffect Whether a refusal would come too late to stop an effect.
 */
export async function checkSuccessor(
  schema: Schema,
  given: unknown,
  previous: unknown,
  afterEffect: boolean,
  what: string,
): Promise<unknown> {
  // An async schema leaves its caller time to change the original.
  const state = copyContainers(given);
  const validation = await runSchema(schema, copyContainers(state));
  const before = await probe(schema, previous);
  if (validation.issues) {
    if (afterEffect && before.issues && areInherited(validation.issues, before.issues, state, previous)) return state;
    throw misfit(validation.issues, "invalid-state", what);
  }
  const output = validation.value;
  const baseline: Baseline = before.issues
    ? { state: previous, output: ABSENT, edits: [] }
    : { state: previous, output: before.value, edits: editsBetween(previous, before.value) };
  const edits = editsBetween(state, output);
  if (edits.length === 0 && baseline.edits.length === 0) return output;

  const { compounding, oneWay } = await findRepeats(schema, state, output, edits);
  const isCarriedOver = carriedOver(baseline);
  const unclear = afterEffect ? undefined : compounding.find((edit) => !isCarriedOver(edit));
  if (unclear) {
    const field = unclear.path.join(".") || "its value";
    const message = `${what} changes ${field}, which its schema transforms again at every write, so it is not clear whether the new value has been transformed yet. Move that transform to an args schema.`;
    throw new EarnestError("invalid-state", message);
  }
  const once = revertEdits(output, [...compounding, ...oneWay.filter(isCarriedOver)]);
  return applyEdits(once, await unknownFields(schema, baseline, state, output, edits));
}

/** Returns the schema's output for what `migrate` made, in which a value that it passed on is not transformed again. */
export async function checkMigrated(schema: Schema, state: unknown, stored: unknown, what: string): Promise<unknown> {
  const validation = await runSchema(schema, copyContainers(state));
  if (validation.issues) throw misfit(validation.issues, "invalid-state", what);
  const edits = editsBetween(state, validation.value);
  const isPassedOn = ({ path, before }: Edit): boolean => before !== ABSENT && isSame(valueAt(stored, path), before);
  if (!edits.some(isPassedOn)) return validation.value;
  const { compounding, oneWay } = await findRepeats(schema, state, validation.value, edits);
  const keepsType = ({ before, after }: Edit): boolean => typeof before === "number" && typeof after === "number";
  return revertEdits(validation.value, [...compounding, ...oneWay.filter(keepsType)].filter(isPassedOn));
}

/** Whether each issue is with a value that was stored like that already, before the schema became stricter. */
function areInherited(issues: readonly Issue[], earlier: readonly Issue[], state: unknown, previous: unknown): boolean {
  const known = new Set(earlier.map(describeIssue));
  const at = (value: unknown, issue: Issue): unknown =>
    pathOf(issue).reduce((parent, name) => (parent as Record<string, unknown> | null | undefined)?.[name], value);
  return issues.every((issue) => known.has(describeIssue(issue)) && isSame(at(state, issue), at(previous, issue)));
}

/** Tells whether an edit is to a value that comes unchanged from the previous state, perhaps elsewhere in its array. */
function carriedOver(baseline: Baseline): (edit: Edit) => boolean {
  if (baseline.output === ABSENT) return ({ path, before }) => isSame(valueAt(baseline.state, path), before);
  const nameOf = ({ path, before, after }: Edit): string => patternOf(path) + inspect([before, after], IN_FULL);
  let known: Set<string> | undefined;
  return (edit) => {
    known ??= new Set(baseline.edits.map(nameOf));
    return known.has(nameOf(edit));
  };
}

/** The stored fields that this schema does not know, to be put back. Newer code may have written them. */
async function unknownFields(
  schema: Schema,
  baseline: Baseline,
  state: unknown,
  output: unknown,
  edits: readonly Edit[],
): Promise<Pick<Edit, "path" | "after">[]> {
  const restore = ({ path, before }: Edit): Pick<Edit, "path" | "after"> => ({ path, after: before });
  const dropped = edits.filter(({ before, after }) => after === ABSENT && before !== undefined);
  if (baseline.output === ABSENT) return dropped.filter(carriedOver(baseline)).map(restore);

  const unknown = baseline.edits.filter(({ after }) => after === ABSENT);
  if (unknown.length === 0 || (await readsAny(schema, baseline, unknown))) return [];
  const patterns = new Set(unknown.map(({ path }) => patternOf(path)));
  // Code that builds its state field by field leaves them out without meaning to.
  const isSameItem = (path: Path): boolean => {
    const item = path.slice(0, path.findLastIndex((key) => typeof key === "number") + 1);
    return item.length === 0 || isSame(valueAt(baseline.output, item), valueAt(output, item));
  };
  const leftOut = unknown.filter(({ path }) => valueAt(state, path) === ABSENT && isSameItem(path));
  return [...dropped.filter(({ path }) => patterns.has(patternOf(path))), ...leftOut].map(restore);
}

/** Whether the schema uses the fields that it drops, as one does that renames a field. */
async function readsAny(schema: Schema, baseline: Baseline, dropped: readonly Edit[]): Promise<boolean> {
  const without = await probe(schema, applyEdits(baseline.state, dropped));
  if (without.issues) return true;
  const differences = editsBetween(baseline.output, without.value);
  if (differences.length === 0) return false;
  // Time stamps and random defaults differ on every run.
  const again = await probe(schema, baseline.state);
  return !again.issues && differences.some(({ path, before }) => isSame(valueAt(again.value, path), before));
}
