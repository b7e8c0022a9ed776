/** Carries on with what another version left, as the app and its operator would. */

import { type Engine, type Outcome, unwrap } from "earnest-store";
import { runJournal } from "earnest-store/runs";
import { pay } from "./model.js";
import { type RequestName, send } from "./requests.js";
import { VALUE_DATE } from "./survey.js";

export async function finishTransactions(engine: Engine): Promise<void> {
  await engine.recover();
  for (const { ref } of (await engine.transactions({ status: "prepared" })).items) unwrap(await engine.commit(ref));
  for (const { ref, timeline } of (await engine.transactions({ status: "parked" })).items) {
    unwrap(await engine.resolve(ref, { as: "retry" }, { seen: timeline.length }));
  }
}

export async function continueRuns(engine: Engine) {
  const runs = runJournal(engine);
  const locked = await runs.start({ label: "settlement", valueDate: VALUE_DATE });
  const nested = unwrap(await runs.start({ label: "import", valueDate: VALUE_DATE, compound: true })).run;
  const parent = unwrap(await runs.log(nested.parentId as string, { level: "commit" })).run;
  return { locked: withoutWording(locked), parent };
}

export async function repeatRequests(engine: Engine, names: RequestName[]): Promise<Record<string, unknown>> {
  const answers: Record<string, unknown> = {};
  for (const name of names) answers[name] = withoutWording(await send(engine, name));
  const other = await engine.apply(pay, "committed", { card: "good", cents: 101 }, { key: "committed" });
  return { ...answers, otherRequest: withoutWording(other) };
}

/** Messages may change from one release to the next. */
function withoutWording(outcome: Outcome<{ ok: true }>): unknown {
  if (outcome.ok) return outcome;
  const { message: _, ...error } = outcome.error;
  return { ok: false, error };
}
