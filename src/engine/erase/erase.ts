/**
 * Erases entities. Each stage can be done again, and finds its work by the ids, which stay. So after a crash the same
 * call finishes it.
 */

import { checkName, invalid, show } from "../../base/checks.js";
import { EarnestError, messageOf } from "../../base/errors.js";
import type { Failure } from "../../model/outcomes.js";
import { COUNTER_VERSION } from "../../store/counters.js";
import { forgetInIndexes } from "../indexes/forget.js";
import { WaitBudget } from "../runtime/wait-budget.js";
import { eraseRevisions, removeEntities } from "./entities.js";
import { type EraseNeeds, Erasure, type Tally } from "./erasure.js";
import { eraseFollowUps, stepsAtStake } from "./follow-ups.js";
import { awaitUnsettled, JournalPass } from "./journals.js";
import { setMarks } from "./marks.js";
import type { Erased, EraseOptions, LostStep } from "./types.js";

export async function erase(
  needs: EraseNeeds,
  entity: string,
  given: unknown,
  { compact = true, dryRun = false, waitMs, signal }: EraseOptions,
): Promise<Erased | Failure> {
  const ids = new Set(Array.from(Array.isArray(given) ? given : [given], (id) => checkName("An id", id)));
  for (const [name, value] of Object.entries({ compact, dryRun }))
    if (typeof value !== "boolean") throw invalid(`${name} must be true or false, but is ${show(value)}.`);
  // Checks the options now, and not at the first wait.
  new WaitBudget(needs, { waitMs, signal });
  if (needs.connection.erase === undefined) {
    const message =
      "This store cannot erase, because its connection has no erase method. Use a built-in store, or add that optional part of the contract.";
    throw new EarnestError("store-invalid", message);
  }
  const tally: Tally = emptyTally();
  if (ids.size === 0) return { ok: true, ...tally };

  const erasure = new Erasure(needs, entity, ids, { waitMs, signal }, tally);
  await refuseQuantities(erasure);
  const early = await awaitUnsettled(erasure);
  if (early) return early;
  if (dryRun) return { ok: true, ...tally, lostSteps: await stepsAtStake(erasure) };
  try {
    await setMarks(erasure, true);
    const refusal = await eraseRows(erasure);
    if (refusal) return { ...refusal, error: { ...refusal.error, message: refusal.error.message + losses(tally) } };
    if (compact) await needs.connection.compact?.();
    await setMarks(erasure, false);
    return { ok: true, ...tally };
  } catch (cause) {
    if (!(cause instanceof EarnestError)) throw cause;
    const message = `${messageOf(cause)} The erasure is unfinished: run it again.${losses(tally)}`;
    throw new EarnestError(cause.code, message, { cause, ref: cause.ref });
  }
}

/** The `lostSteps` that `erase` would have if it ran now. */
export function stepsLostByErasing(
  needs: EraseNeeds,
  entity: string,
  ids: readonly string[],
  signal: AbortSignal,
): Promise<LostStep[]> {
  return stepsAtStake(new Erasure(needs, entity, new Set(ids), { signal }, emptyTally()));
}

function emptyTally(): Tally {
  return { entities: 0, revisions: 0, transactions: 0, followUps: 0, lostSteps: [] };
}

/** For a call that ends early, since the one that finishes the work will not find these steps again. */
function losses({ lostSteps }: Tally): string {
  if (lostSteps.length === 0) return "";
  const steps = lostSteps.map(({ action, entity, id, key }) => `${action} on ${entity} ${show(id)} in ${show(key)}`);
  return ` It has cancelled follow-ups with steps that will never run: ${steps.join(", ")}.`;
}

export function quantityError(name: string): EarnestError {
  return invalid(`${name} is a quantity, which cannot be erased. Its revisions and steps hold only numbers.`);
}

/** For a caller that knows only the name. */
async function refuseQuantities(erasure: Erasure): Promise<void> {
  for await (const keys of erasure.keys()) {
    const { entities } = await erasure.needs.reader.read(keys);
    if (entities.some((head) => head?.version === COUNTER_VERSION)) throw quantityError(erasure.entity);
  }
}

async function eraseRows(erasure: Erasure): Promise<Failure | undefined> {
  const { needs, entity, options, tally } = erasure;
  // First, since a follow-up that started after the removal could create the entity again.
  await eraseFollowUps(erasure);
  const removals = await removeEntities(erasure);
  if ("ok" in removals) return removals;
  await eraseRevisions(erasure, removals);
  const erased = Array.from(removals, ([id, revision]) => ({ entity, id, revision }));
  await forgetInIndexes(needs.connection.entries, erased, needs.nextTag, () => erasure.pause());
  const pass = new JournalPass(erasure, removals);
  const refusal = await pass.run();
  if (refusal || pass.revived.size === 0) return refusal;
  return eraseRows(new Erasure(needs, entity, pass.revived, options, tally));
}
