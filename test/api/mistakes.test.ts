import { createEngine, EarnestError, type Engine, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { expect, test } from "vitest";
import { Account, add, openBank } from "../support/shop.js";

const bad = <Expected>(value: unknown) => value as Expected;
const commit = <State>(state: State) => ({ state });

const MISTAKES: [string, (engine: Engine) => unknown, RegExp][] = [
  ["a misspelt option", (e) => e.apply(add, "a", 1, bad({ revison: 0 })), /no option "revison"/],
  ["an undefined revision", (e) => e.apply(add, "a", 1, { revision: undefined }), /revision is undefined/],
  ["a revision as text", (e) => e.prepare(add, "a", 1, bad({ revision: "3" })), /whole number.*'3'/],
  ["a revision that is NaN", (e) => e.remove(Account, "a", { revision: Number.NaN }), /whole number.*NaN/],
  ["a null revision", (e) => e.get(Account, "a", bad({ revision: null })), /whole number/],
  ["a revision in place of the options", (e) => e.apply(add, "a", 1, bad(3)), /plain object/],
  ["a promise of options", (e) => e.apply(add, "a", 1, bad(Promise.resolve({}))), /plain object/],
  ["an undefined revision on a step", () => add.on("a", 1, { revision: undefined }), /revision is undefined/],
  ["a check without a revision", () => Account.check("a", bad(undefined)), /whole number/],
  ["a revision on a whole group", (e) => e.applyAll([add.on("a", 1)], bad({ revision: 0 })), /no option "revision"/],
  [
    "two revisions for one entity",
    (e) => e.applyAll([0, 1].map((revision) => add.on("a", 1, { revision }))),
    /both revision 0 and 1/,
  ],
  ["an empty id", (e) => e.get(Account, ""), /An id must be/],
  ["a numeric id", (e) => e.apply(add, bad(7), 1), /An id must be/],
  ["an id with NUL", (e) => e.apply(add, "a\0", 1), /without NUL/],
  ["a key with a lone surrogate", (e) => e.apply(add, "a", 1, { key: "\ud800" }), /A key must be well-formed/],
  ["an id of 513 bytes", (e) => e.get(Account, "€".repeat(171)), /limit of 512 bytes/],
  ["a negative time to live", (e) => e.prepare(add, "a", 1, { ttlMs: -1 }), /ttlMs must be/],
  ["a wait as text", (e) => e.apply(add, "a", 1, bad({ waitMs: "5s" })), /waitMs must be/],
  ["a controller as a signal", (e) => e.apply(add, "a", 1, bad({ signal: new AbortController() })), /AbortSignal/],
  ["an outcome as a ref", (e) => e.commit(bad({ ok: true })), /ref must be a string/],
  ["an entity's name", (e) => e.get(bad("account"), "a"), /made by defineEntity/],
  ["an action's name", (e) => e.apply(bad<typeof add>("add"), "a", 1), /made by Entity.action/],
  [
    "an action that is not registered",
    (e) =>
      e.apply(
        Account.update("other", (s) => s),
        "a",
      ),
    /account.other is not one of/,
  ],
  ["no state", (e) => e.create(Account, "z", bad(undefined)), /is undefined/],
  ["an empty group", (e) => e.applyAll([]), /array of steps/],
  ["an action as a step", (e) => e.applyAll([bad(add)]), /Step 0 must come from/],
  ["a group of 1,001 steps", (e) => e.applyAll(Array(1_001).fill(add.on("a", 1))), /limit of 1000/],
  ["a limit of 0", (e) => e.list(Account, { limit: 0 }), /limit must be/],
  ["an unknown status", (e) => e.transactions(bad({ status: "pending" })), /status must be one of/],
  ["prune without a time", (e) => e.prune(bad({})), /before must be/],
  ["pruning the future", (e) => e.prune({ before: Date.now() + 30 * 86_400_000 }), /days in the future/],
  [
    "options in place of the arguments",
    () => Account.update("x", (s) => s).on("a", bad({ revision: 9 })),
    /takes no arguments/,
  ],
  [
    "a key in place of the arguments, beside other options",
    () => Account.update("x", (s) => s).on("a", bad({ key: "k" }), {}),
    /takes no arguments/,
  ],
  ["options too far on", (e) => bad(e).remove(Account, "a", undefined, { revision: 9 }), /straight after the id/],
  ["a step's options too far on", () => bad(Account).remove("a", undefined, { revision: 9 }), /straight after the id/],
  ["an invalid date", (e) => e.prune({ before: new Date("never") }), /before must be/],
  ["an unknown verdict", (e) => e.resolve("x", bad({ as: "ok" })), /A verdict is/],
  ["an outcome that was not awaited", () => unwrap(bad(Promise.resolve())), /await missing/],
  ["no store", () => createEngine(bad({})), /needs a store/],
  ["an endless lease", () => createEngine({ store: memoryStore(), leaseMs: Infinity }), /finite/],
  [
    "two actions of one name",
    () => createEngine({ store: memoryStore(), actions: [add, Account.update("add", (s) => s)] }),
    /Two different/,
  ],
  ["an action without commit", () => Account.action("x", bad({ prepare: commit })), /commit of account.x must be/],
  [
    "a misspelt undo",
    () => Account.action("x", bad({ prepare: commit, commit, rollback: commit })),
    /no option "rollback"/,
  ],
  [
    "undoing without an undo",
    () => Account.action("x", { prepare: commit, commit, retry: { exhausted: "undo" } }),
    /no undo/,
  ],
];

test.each(MISTAKES)("%s throws an error that says so, and changes nothing", async (_, make, message) => {
  const engine = await openBank(memoryStore());
  const error = await (async () => make(engine))().catch((thrown) => thrown);
  expect(error).toBeInstanceOf(EarnestError);
  expect(error.message).toMatch(message);
  expect((await engine.transactions()).items).toHaveLength(3);
});

test("calls beyond the limit on waiting are refused at once", async () => {
  const engine = await openBank(memoryStore(), [], { limits: { waitingCalls: 3 } });
  const outcomes = await Promise.allSettled([1, 2, 3, 4].map(() => engine.apply(add, "a", 1)));
  expect(outcomes.at(-1)).toMatchObject({
    reason: { code: "limit-exceeded", message: expect.stringContaining("waitingCalls") },
  });
  expect(await engine.apply(add, "a", 1)).toMatchObject({ revision: 4 });
});

test("unwrap throws a refusal with the error as its cause", async () => {
  const outcome = await (await openBank(memoryStore())).apply(add, "a", -500);
  expect(() => unwrap(outcome)).toThrow(
    expect.objectContaining({ code: "refused", cause: expect.objectContaining({ kind: "rejected" }) }),
  );
});
