import { defineEntity, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { openEngine } from "../support/engines.js";
import { fail, refOf, refusal } from "../support/shop.js";

class Decimal {
  readonly #digits: string;

  constructor(digits: string) {
    this.#digits = digits;
  }

  toJSON(): string {
    return this.#digits;
  }
}

const Box = defineEntity<unknown>("box");

async function commitReturning(returned: unknown) {
  const act = Box.action("act", { prepare() {}, commit: () => returned as { state: unknown; result: unknown } });
  const engine = await openEngine({ store: memoryStore(), actions: [act], limits: { valueBytes: 10_000 } });
  await engine.create(Box, "x", null);
  const outcome = await engine.apply(act, "x");
  return { outcome, details: await engine.inspect(refOf(outcome)) };
}

describe("what an effect returns", () => {
  test("a result honours toJSON, while dates and bytes stay what they are", async () => {
    const kept = { id: "sub_1", at: new Date(0), bytes: Buffer.from("a") };
    const result = { ...kept, items: [{ amount: new Decimal("1.5") }, { toJSON: () => 2 }] };
    const { outcome } = await commitReturning({ state: 1, result });
    expect(unwrap(outcome).result).toEqual({ ...kept, items: [{ amount: "1.5" }, 2] });
  });

  const cycle: Record<string, unknown> = { id: "ch_1" };
  cycle.self = cycle;
  const config = { headers: { Authorization: "Bearer t0ps3cret" }, adapter() {} };

  test.each([
    [
      { id: "ch_1", refund() {} },
      { id: "ch_1", refund: "[a function]" },
    ],
    [
      new (class Charge {
        id = "ch_1";
      })(),
      { id: "ch_1" },
    ],
    [cycle, { id: "ch_1", self: "[a cycle]" }],
    [
      { id: "ch_1", receipt: "x".repeat(20_000) },
      { id: "ch_1", receipt: `${"x".repeat(1_000)}…` },
    ],
    [
      { id: "ch_1", amount: { toJSON: () => fail() } },
      { id: "ch_1", amount: { toJSON: "[a function]" } },
    ],
    [
      { status: 200, data: { id: "ch_1" }, headers: {}, config },
      { status: 200, data: { id: "ch_1" } },
    ],
  ])("a result that must park keeps what it can, and the new state too (%#)", async (result, kept) => {
    const state = { note: "n".repeat(2_000) };
    const { outcome, details } = await commitReturning({ state, result });
    expect(details?.status).toBe("parked");
    expect(details?.steps[0]?.result).toEqual(kept);
    expect(details?.error).toContain(JSON.stringify({ state }));
    expect(JSON.stringify(outcome)).not.toContain(state.note);
  });

  test("a state that must park is kept as nearly as can be", async () => {
    const { details } = await commitReturning({ state: { charge: "ch_1", paid: new Decimal("2") }, result: 7 });
    expect(details).toMatchObject({ status: "parked", steps: [{ result: 7 }] });
    expect(details?.error).toContain('{"state":{"charge":"ch_1","paid":"2"}}');
  });
});
