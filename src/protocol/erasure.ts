/** What erasing an entity takes out of journals and follow-ups. Names, ids, keys and times stay. No I/O. */

import type { EntityKey, StoredTransaction } from "../store/contract.js";
import { ERASED_TEXT, VALUE_FIELDS } from "./events.js";
import type { FollowUpSpec, FollowUpStep } from "./follow-ups.js";
import { withFormatMark } from "./journal.js";

export type IsErased = (key: EntityKey) => boolean;

/** An event or a step as it is stored, with its values as nested JSON. */
type Fields = Record<string, unknown>;
type StoredStep = Fields & EntityKey & { args?: unknown };

const ID_FIELD = '"id":"';

/** Makes a quick test for stored JSON, so that nearly all of it need not be parsed. It never misses one of the ids. */
export function idFinder(ids: Iterable<string>): (text: string) => boolean {
  // An id is compared up to its first quote, which spares telling an escaped quote from the closing one.
  const upToQuote = (text: string, start: number): string => text.slice(start, text.indexOf('"', start));
  const wanted = new Set(Array.from(ids, (id) => upToQuote(JSON.stringify(id), 1)));
  return (text) => {
    for (let at = text.indexOf(ID_FIELD); at >= 0; at = text.indexOf(ID_FIELD, at + 1)) {
      if (wanted.has(upToQuote(text, at + ID_FIELD.length))) return true;
    }
    return false;
  };
}

/** The steps of a follow-up, and of those that it asks for in turn. */
export function stepsWithin({ steps }: FollowUpSpec): FollowUpStep[] {
  return steps.flatMap((step) => (step.kind === "later" ? stepsWithin(specOf(step)) : step));
}

/**
 * The steps that erasing would keep from running, and that matter beyond the erased entities: those on others, which
 * share a follow-up with one that goes, and those with an effect, such as a refund. The latter come without `args`.
 */
export function stepsLostIn(spec: FollowUpSpec, isErased: IsErased): FollowUpStep[] {
  // An earlier erasure has doomed it, and has told of that.
  if (spec.steps.some(({ erased }) => erased)) return [];
  if (spec.steps.some(isErased)) {
    const lost = stepsToRun(spec).filter((step) => !isErased(step) || step.kind === "action");
    return lost.map((step) => (isErased(step) ? withoutArgs(step) : step));
  }
  return spec.steps.flatMap((step) => (step.kind === "later" ? stepsLostIn(specOf(step), isErased) : []));
}

function stepsToRun({ steps }: FollowUpSpec): FollowUpStep[] {
  if (steps.some(({ erased }) => erased)) return [];
  return steps.flatMap((step) => (step.kind === "later" ? stepsToRun(specOf(step)) : step));
}

/** The follow-up without the arguments of its steps on erased entities. The same object if it has none. */
export function eraseInFollowUp<Spec extends FollowUpSpec>(spec: Spec, isErased: IsErased): Spec {
  if (!stepsWithin(spec).some(isErased)) return spec;
  const steps = spec.steps.map((step): FollowUpStep => {
    if (step.kind === "later") return { ...step, args: eraseInFollowUp(specOf(step), isErased) };
    return isErased(step) ? withoutArgs(step) : step;
  });
  return { ...spec, steps, fingerprint: undefined, problem: spec.problem && ERASED_TEXT };
}

function withoutArgs(step: FollowUpStep): FollowUpStep {
  return { ...step, args: undefined, erased: true };
}

/** The `later` of a faulty follow-up has nothing in it. */
function specOf({ args }: { readonly args?: unknown }): FollowUpSpec {
  return (args as FollowUpSpec | undefined) ?? { steps: [] };
}

/** The new text of a journal that is known to be sound. `undefined` if there is nothing left to erase in it. */
export function eraseInJournal(
  { parts, journal }: StoredTransaction,
  isErased: IsErased,
): { readonly parts: string[]; readonly journal: string } | undefined {
  const stretches = [...parts, journal].map((text): Fields[] => JSON.parse(text));
  const before = JSON.stringify(stretches);
  const [begun = {}, ...events] = stretches.flat();
  const steps = begun.steps as StoredStep[];

  let isAboutErased = (begun.about as EntityKey[] | undefined)?.some(isErased) === true;
  for (const step of steps) {
    if (step.kind === "later") {
      if (!stepsWithin(specOf(step)).some(isErased)) continue;
      step.args = eraseInFollowUp(specOf(step), isErased);
      isAboutErased = true;
    } else if (isErased(step)) {
      eraseValues(step);
      step.erased = isAboutErased = true;
    }
  }
  for (const event of events) {
    const step = typeof event.step === "number" ? steps[event.step] : undefined;
    const isWhollyErased = step ? step.erased === true : isAboutErased;
    if (isWhollyErased) eraseValues(event);
    // What an erased step asked for was made from its values, whichever entity it is on.
    const followUps = event.followUps as FollowUpSpec[] | undefined;
    event.followUps = followUps?.map((spec) => eraseInFollowUp(spec, isWhollyErased ? () => true : isErased));
  }
  // A fingerprint is a hash of the arguments, from which a guessable one could be found.
  if (isAboutErased) Object.assign(begun, { meta: undefined, fingerprint: undefined, erased: true });

  if (JSON.stringify(stretches) === before) return undefined;
  const texts = withFormatMark(stretches).map((stretch) => JSON.stringify(stretch));
  return { parts: texts.slice(0, -1), journal: texts.slice(-1).join() };
}

function eraseValues(fields: Fields): void {
  for (const name in fields) {
    if (name === "error") fields.error = ERASED_TEXT;
    else if (VALUE_FIELDS.has(name) && name !== "followUps") Object.assign(fields, { [name]: undefined, erased: true });
  }
}
