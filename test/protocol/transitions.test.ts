import { describe, expect, test } from "vitest";
import type { Event, StepKind } from "../../src/protocol/events.js";
import { JournalWriter } from "../../src/protocol/journal.js";
import { Transaction } from "../../src/protocol/transaction.js";
import { TRANSITIONS } from "../../src/protocol/transitions.js";
import { parkingEvent } from "../../src/protocol/verdicts.js";

/** `"action a, update a"` begins a transaction of two steps on the entity a, in which the resource "ledger" takes part. */
function begin(steps: string): Transaction {
  const records = steps.split(", ").map((step) => {
    const [kind, id] = step.split(" ") as [StepKind, string];
    return { entity: "account", id, kind, action: kind, base: 0, version: 1 };
  });
  return new Transaction("REF", { type: "begun", at: 0, steps: records, resources: ["ledger"] });
}

/** `"done 1"` is about step 1 and `"done"` about step 0. A verdict is written `"resolved 0 retry"`. */
function eventOf(line: string): Event {
  const [type, step = "0", as = "retry"] = line.split(" ");
  return { type, at: 0, step: Number(step), as, error: "why", version: 1, resource: "ledger" } as unknown as Event;
}

function play(steps: string, script: string): Transaction {
  const transaction = begin(steps);
  for (const line of script.split(", ").filter(Boolean)) transaction.apply(eventOf(line));
  return transaction;
}

const ONE = "action a";
const TWO = "action a, action b";
const WAITS = "action a, update a";
const UNDO_PARKED = "attempt, done, attempt 1, rejected 1, attempt, failed, parked";

describe("legal histories", () => {
  test.each([
    ["update a", "committed", "committed"],
    ["update a, check b", "staged, aborted", "aborted"],
    [ONE, "expired, finished", "aborted"],
    [ONE, "attempt, done, committed, unfinished, finished", "committed"],
    [ONE, "attempt, failed, attempt, attempt, withdrawn, attempt, done, committed", "committed"],
    [ONE, "attempt, rejected, aborted", "aborted"],
    [ONE, "attempt, attempt, withdrawn, parked", "parked"],
    [ONE, "attempt, failed, abandoned, attempt, undone, aborted", "aborted"],
    [ONE, "attempt, parked, answered, resolved 0 done, done, staged, committed", "committed"],
    [ONE, "attempt, failed, parked, resolved 0 failed, rejected, aborted", "aborted"],
    [ONE, "attempt, failed, parked, resolved 0 retry, attempt", "committing"],
    [TWO, "attempt, done, attempt 1, staged, withdrawn 1, parked 1", "parked"],
    [TWO, `${UNDO_PARKED}, resolved 0 done, undone, aborted`, "aborted"],
    [TWO, `${UNDO_PARKED}, resolved 0 failed, left, aborted`, "aborted"],
    [WAITS, "attempt, done, staged, prepared 1, committed", "committed"],
    [WAITS, "attempt, done, rejected 1, attempt, staged, undone, aborted", "aborted"],
    [WAITS, "attempt, done, abandoned 1, attempt", "undoing"],
    [WAITS, "attempt, done, parked 1, resolved 1 done, prepared 1, staged 1, committed", "committed"],
    ["action a, action a", "attempt, done, parked 1, resolved 1 done, prepared 1, done 1, committed", "committed"],
  ])("%s: %s leads to %s", (steps, script, status) => {
    expect(play(steps, script).status).toBe(status);
  });
});

describe("an illegal event is refused, and changes nothing", () => {
  test.each([
    [ONE, "", "committed"],
    [ONE, "attempt", "expired"],
    [ONE, "attempt", "aborted"],
    [ONE, "attempt, done", "aborted"],
    [ONE, "attempt, parked", "committed"],
    [ONE, "attempt, failed", "done"],
    [ONE, "attempt, rejected", "committed"],
    [ONE, "attempt, abandoned", "aborted"],
    [ONE, "attempt, parked", "parked"],
    [ONE, "attempt, parked", "resolved 0 maybe"],
    [ONE, "attempt, parked, resolved 0 failed", "done"],
    [ONE, "", "attempt 7"],
    [ONE, "", "staged"],
    [ONE, "", "begun"],
    [ONE, "", "unheard-of"],
    [ONE, "aborted", "attempt"],
    [ONE, "aborted, finished", "finished"],
    [TWO, "", "attempt 1"],
    [TWO, "attempt, done", "committed"],
    [TWO, "attempt, done, attempt 1", "done"],
    [TWO, "attempt, done, attempt 1, rejected 1", "left"],
    [TWO, UNDO_PARKED, "resolved 1 done"],
    [WAITS, "attempt, done", "committed"],
    [WAITS, "attempt, done, parked 1, resolved 1 done", "done 1"],
    ["check a", "", "staged"],
  ])("%s: after [%s], %s", (steps, script, line) => {
    const transaction = play(steps, script);
    expect(() => transaction.apply(eventOf(line))).toThrow(expect.objectContaining({ name: "IllegalEvent" }));
    expect(transaction).toEqual(play(steps, script));
  });
});

test("no legal history commits without every effect, or aborts with one that nobody has dealt with", () => {
  const used = new Set<string>();
  const steps = "update c, action a, update a, action b, action b";
  const seen = new Set<string>();
  const scripts = [""];
  for (const script of scripts) {
    const { phase, status, steps: states, current, earlierStatus, tries } = play(steps, script);
    const effects = states.filter(({ record }) => record.kind === "action");
    if (status === "committed") expect(states.map(({ progress }) => progress)).toEqual(Array(5).fill("done"));
    if (status === "aborted") expect(effects.filter(({ progress }) => /^(started|done)$/.test(progress))).toEqual([]);
    const progress = states.map((step) => step.progress);
    const position = String([phase, status, earlierStatus, current?.index, Math.min(tries.count, 2), progress]);
    if (seen.has(position)) continue;
    seen.add(position);
    for (const type of TRANSITIONS[phase]) {
      for (const verdict of type === "resolved" ? ["retry", "done", "failed"] : ["retry"]) {
        const next = `${script}, ${type} ${type === "staged" ? 0 : (current?.index ?? 0)} ${verdict}`;
        try {
          play(steps, next);
        } catch {
          continue;
        }
        scripts.push(next);
        used.add(`${phase} ${type}`);
      }
    }
  }
  const table = Object.entries(TRANSITIONS).filter(([phase]) => phase !== "held-without-effects");
  expect([...used].sort()).toEqual(table.flatMap(([phase, types]) => types.map((type) => `${phase} ${type}`)).sort());
});

test("a step parked before it was prepared is stored under a type that the first release refuses", () => {
  const transaction = play(WAITS, "attempt, done");
  const writer = new JournalWriter();
  for (const event of [...transaction.events, parkingEvent(transaction, 0)]) writer.append(event);
  const { journal } = writer.take(true);
  expect(journal).not.toContain('"type":"parked"');
  const row = { ref: "REF", tag: 1, status: "parked", dueAt: null, key: null, actions: "[]", parts: [], journal };
  expect(Transaction.parse(row).current?.index).toBe(1);
});

test.each([
  ["committed", "committed", /"committed" cannot come in the phase "held"/],
  ["attempt, parked, resolved 0 done", "committing", /verdict that was not carried out/],
])("a stored journal of %s is reported as damaged", (script, status, message) => {
  const writer = new JournalWriter();
  for (const event of [begin(ONE).begun, ...script.split(", ").map(eventOf)]) writer.append(event);
  const row = { ref: "REF", tag: 1, status, dueAt: null, key: null, actions: "[]", parts: [] };
  const parse = () => Transaction.parse({ ...row, journal: writer.take(true).journal });
  expect(parse).toThrow(expect.objectContaining({ code: "store-corrupt", message: expect.stringMatching(message) }));
});
