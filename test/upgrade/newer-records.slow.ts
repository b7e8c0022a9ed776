import { expect, test } from "vitest";
import type { Survey } from "./app/survey.js";
import { expectBooksToBalance, expectSentAlike, LATER_MS, transactionsByName } from "./expectations.js";
import { RELEASES_ON_STORES, Stage, scratchLocator } from "./stage.js";
import type { Commands } from "./today/worker.js";
import { TODAY } from "./versions.js";

/** What an operator or a recovery acts on. Each version may say more besides. */
function essentials(survey: Survey) {
  return survey.transactions.map(({ ref, status, dueAt, current, error, steps, timeline }) => ({
    ref,
    status,
    dueAt,
    current,
    error,
    steps: steps.map(({ status, idempotencyKey }) => ({ status, idempotencyKey })),
    // A verdict's `seen` is this count. The types may differ: a release shows a late answer as `failed`.
    eventCount: timeline.length,
  }));
}

test.for(RELEASES_ON_STORES)(
  "on $kind, $release reads and finishes steps that were parked or deferred in ways that it does not have",
  async ({ kind, release }) => {
    const stage = new Stage(scratchLocator(kind));
    const [writer, newer, older] = await Promise.all([
      stage.start<Commands>(TODAY, "today/worker.js"),
      stage.start(TODAY),
      stage.start(release),
    ]);
    const now = Date.now();
    const later = now + LATER_MS;
    await writer.call("populate", now);

    const found = await older.call("survey", later, "populated");
    const written = await newer.call("survey", later, "populated");
    expect(essentials(found)).toEqual(essentials(written));
    expect(transactionsByName(found)).toMatchObject({
      answeredLate: { status: "parked" },
      unstorable: { status: "parked" },
      parkedOnRequest: { status: "parked", current: { phase: "commit" } },
      undoParkedOnRequest: { status: "parked", current: { phase: "undo" } },
      deferred: { status: "committing", dueAt: now + 60_000 },
      undoDeferred: { status: "undoing", dueAt: now + 60_000 },
    });
    // Whoever resolves the step with the release's tools must still be able to find the charge's id.
    expect(transactionsByName(found).answeredLate?.timeline.at(-1)?.result).toMatch(/^ch_/);
    await stage.verify(release, TODAY);

    await older.call("finish", later);
    const finished = await newer.call("survey", later, "finished");
    const charged = ["answeredLate", "deferred", "parkedOnRequest", "unstorable"];
    expect(finished.orders.list.filter(({ state }) => state.paid === 100).map(({ id }) => id)).toEqual(charged);
    expectBooksToBalance(finished.orders.list, stage.ledger);
    for (const id of charged) expectSentAlike(stage.ledger, [TODAY, release], "charge", id);
    for (const id of ["undoParkedOnRequest", "undoDeferred"])
      expectSentAlike(stage.ledger, [TODAY, release], "refund", id);
    await stage.verify(release, TODAY);
  },
);
