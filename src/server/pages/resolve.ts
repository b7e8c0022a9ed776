/** A person's verdict on a parked step: asked for, previewed if it stores a state, then recorded. */

import type { EffectInput } from "../../admin/found-transactions.js";
import { fromTyped, MARK_EXAMPLES, toTyped } from "../../admin/typed-value.js";
import type { StepDetails } from "../../admin/vocabulary.js";
import type { TransactionDetails } from "../../index.js";
import type { Verdict } from "../../model/options.js";
import { badRequest, problemOf } from "../problem.js";
import { diffView } from "../view/diff.js";
import type { Html } from "../view/html.js";
import { html, type Part } from "../view/html.js";
import { facts, hidden } from "../view/parts.js";
import { valueBlock } from "../view/values.js";
import { type Redirect, urlOf, type View, type Visit } from "../view/visit.js";
import { buttons, confirmView, overtaken, signature, signatureOf, watch } from "./confirm.js";
import { eventsView } from "./events.js";
import { findTransaction, notice, stepView } from "./transaction.js";

/** The question, what follows from the answer, and the button. */
const WORDS = {
  commit: {
    retry: [
      "Try the effect again?",
      "It runs again with the same plan and idempotency key. If the provider has forgotten that key, it could happen twice.",
      "Try again",
    ],
    done: [
      "Did the effect happen?",
      "It will not run again. Give the state that it should have led to, and the transaction carries on from there.",
      "Record that it happened",
    ],
    failed: [
      "Did the effect not happen?",
      "It will not run again, and will not be undone. Earlier effects are undone, and the transaction aborts. If it did happen, nothing will take it back.",
      "Record that it did not happen",
    ],
  },
  undo: {
    retry: ["Try the undo again?", "It runs again with the same plan and idempotency key.", "Try again"],
    done: [
      "Has the effect been undone?",
      "The undo will not run again. Any earlier effects are undone, and the transaction aborts.",
      "Record that it is undone",
    ],
    failed: [
      "Give up on the undo?",
      "The effect stays as it is, for you to put right. Any earlier effects are undone, and the transaction aborts.",
      "Give up on the undo",
    ],
  },
} as const;

interface Case {
  readonly transaction: TransactionDetails;
  readonly index: number;
  readonly step: StepDetails;
  readonly phase: "commit" | "undo";
  readonly as: Verdict["as"];
  /** The state that the effect was given. Only a verdict that stores a state has it. */
  readonly input: EffectInput | undefined;
  /** Why a retry may not be safe. */
  readonly warning: string | undefined;
}

export async function resolvePage(visit: Visit): Promise<View> {
  const transaction = await findTransaction(visit);
  const parked = await caseOf(visit, transaction);
  return parked ? formView(visit, parked) : overtaken(visit, transaction);
}

export async function submitVerdict(visit: Visit): Promise<View | Redirect> {
  const { fields, engine } = visit;
  const transaction = await findTransaction(visit);
  const parked = await caseOf(visit, transaction);
  const seen = fields.count("seen");
  if (seen === undefined) throw badRequest("seen is missing. Send the form from the transaction's page.");
  if (parked === undefined) return overtaken(visit, transaction);

  try {
    const verdict = verdictOf(visit, parked);
    if (!fields.flag("confirm")) {
      if (fields.flag("edit")) return formView(visit, parked);
      await visit.admin.reviewVerdict(transaction.ref, verdict, seen);
      return formView(visit, parked, verdict);
    }
    // The key may have run out while the form stood open.
    if (parked.warning !== undefined && fields.flag("unwarned")) return { ...formView(visit, parked), status: 409 };
    const outcome = await engine.resolve(transaction.ref, verdict, {
      seen,
      meta: signatureOf(visit),
      waitMs: 1_000,
    });
    return outcome.ok ? watch(visit, transaction.ref) : overtaken(visit, transaction, outcome);
  } catch (thrown) {
    const { status, message } = problemOf(thrown);
    if (status >= 500) throw thrown;
    return {
      ...formView(visit, parked, undefined, notice("bad", "Nothing was changed", html`<p role="alert">${message}</p>`)),
      status,
    };
  }
}

async function caseOf(visit: Visit, transaction: TransactionDetails): Promise<Case | undefined> {
  const as = visit.fields.choice("as", ["retry", "done", "failed"]);
  if (as === undefined) throw badRequest("as is missing. It is one of retry, done, failed.");
  const { status, current, steps, ref, timeline } = transaction;
  const step = current && steps[current.step];
  if (status !== "parked" || !step) return undefined;
  // The same step can park again, or park in its undo, and a verdict is about one parking alone.
  if ((visit.fields.count("seen") ?? timeline.length) !== timeline.length) return undefined;
  const found = as === "done" ? await visit.admin.findTransaction({ ref }) : undefined;
  const input = await found?.parkedInput();
  const warning = as === "retry" ? await visit.admin.retryWarning(ref) : undefined;
  return { transaction, index: current.step, step, phase: current.phase, as, input, warning };
}

function verdictOf(visit: Visit, { as, input }: Case): Verdict {
  if (as === "failed") return { as, reason: signatureOf(visit).reason };
  if (input === undefined) return { as };
  const [state, result] = [visit.fields.text("state")?.trim(), visit.fields.text("result")?.trim()];
  if (!state) throw badRequest("The state is empty. Give the one that the effect should have led to.");
  return {
    as: "done",
    state: fromTyped("The state", state),
    result: result ? fromTyped("The result", result) : undefined,
  };
}

function formView(visit: Visit, parked: Case, preview?: Verdict, complaint?: Part): View {
  const { transaction, phase, as, input, warning } = parked;
  const { ref, timeline } = transaction;
  const [question, consequence, button] = WORDS[phase][as];
  const confirm = html`<button class="primary" name="confirm" value="yes">${button}</button>`;
  let [middle, submit]: [Part, Part] = [undefined, confirm];
  if (input && preview?.as === "done") {
    middle = previewOf(visit, input.state, preview);
    submit = [confirm, html`<button name="edit" value="yes">Edit</button>`];
  } else if (input) {
    middle = editorOf(visit, input, timeline.at(-1)?.result);
    submit = html`<button class="primary">Review the change</button>`;
  }
  const content = html`${complaint}
    ${warning !== undefined && notice("warn", "Look it up at the provider first", html`<p>${warning}</p>`)}
    <form class="card stack" method="post" action="${urlOf(visit, `/transactions/${ref}/resolve`)}">
      <p>${consequence}</p>${middle}${signature(visit)}${buttons(visit, ref, submit)}
      ${hidden("as", as)}${hidden("seen", timeline.length)}${as === "retry" && warning === undefined && hidden("unwarned", "yes")}
    </form>
    ${stepView(visit, parked.step, parked.index)}${eventsView(visit, transaction)}`;
  return confirmView(visit, transaction, question, content);
}

/** @param known The result of an effect that succeeded, but whose state could not be stored. */
function editorOf({ fields }: Visit, { state, version, nextVersion }: EffectInput, known: unknown): Html {
  const isFresh = fields.text("state") === undefined;
  const result = isFresh && known !== undefined ? toTyped(known) : fields.text("result");
  const text = fields.text("state") ?? toTyped(state);
  const rows = Math.min(24, Math.max(6, text.split("\n").length + 1));
  return html`${version < nextVersion && html`<p class="why">The state below is of an earlier version than the action's code. Type it in the newer shape: it will not be migrated.</p>`}
    <label>New state, as JSON<textarea name="state" rows="${rows}" spellcheck="false" required>${text}</textarea></label>
    <label>Result, as JSON, if the effect has one<textarea name="result" rows="2" spellcheck="false">${result}</textarea></label>
    <details><summary>Dates and bigints</summary><pre>${MARK_EXAMPLES.join("\n")}</pre></details>`;
}

function previewOf({ fields }: Visit, before: unknown, { state, result }: Verdict & { as: "done" }): Html {
  return html`<h3>What will change</h3>${diffView(before, state)}${facts({ Result: result === undefined ? "none" : valueBlock(result) })}
    ${hidden("state", fields.text("state"))}${hidden("result", fields.text("result"))}`;
}
