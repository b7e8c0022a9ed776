import { expect, test } from "vitest";
import type { Event, ParkingCause } from "../../src/protocol/events.js";
import { judgeRetry } from "../../src/protocol/safe-retry.js";
import { Transaction } from "../../src/protocol/transaction.js";

function objectionTo(parking: { error: string; cause?: ParkingCause }): string | undefined {
  const step = { entity: "bill", id: "b", action: "pay", kind: "action", base: 0, version: 1, plan: "{}" } as const;
  const transaction = new Transaction("ref", { type: "begun", at: 0, steps: [step] });
  const events: Event[] = [
    { type: "attempt", at: 0, step: 0 },
    { type: "parked", at: 1, step: 0, ...parking },
  ];
  for (const event of events) transaction.apply(event);
  return judgeRetry(transaction, undefined, 2).objection;
}

const UNSTORABLE = "The effect succeeded, but what it returned cannot be stored. result is a function";
const OUT_OF_TIME = ", as withinMs has passed since the first at 2030-01-31T09:00:00.000Z";

test.each([
  ["attempts", undefined],
  ["deadline", undefined],
  ["single-attempt", "single-attempt"],
  ["time", "key-expired"],
  ["unstorable", "succeeded"],
  ["request", "on-request"],
] as const)("a step that parked for %s is judged by that, whatever its error says", (cause, objection) => {
  for (const error of ["down", UNSTORABLE]) expect(objectionTo({ cause, error })).toBe(objection);
});

test.each([
  [UNSTORABLE, "succeeded"],
  [`No more attempts are allowed after attempt 1${OUT_OF_TIME}: down`, "key-expired"],
  ["No more attempts are allowed after attempt 1: down", "single-attempt"],
  ["No more attempts are allowed after attempt 10: down", undefined],
  [`No more attempts are allowed after attempt 10: the provider said "attempt 1${OUT_OF_TIME}"`, undefined],
])("a step that the first release parked is judged by the start of its error: %s", (error, objection) => {
  expect(objectionTo({ error })).toBe(objection);
});
