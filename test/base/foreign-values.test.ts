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

describe("a value that only its schema makes storable", () => {
  const amount = z.union([z.string(), z.instanceof(Decimal).transform((decimal) => decimal.toJSON())]);
  const Price = defineEntity("price", { schema: z.object({ amount }) });
  const set = Price.update("set", (_, args) => args, { args: z.object({ amount }) });
  const open = () => openEngine({ store: memoryStore(), actions: [set] });

  test("is accepted in create, in arguments, in a group and in a unit of work, and copied at the call", async () => {
    const engine = await open();
    const given = { amount: new Decimal("1") };
    const creating = engine.create(Price, "p", given);
    given.amount = new Decimal("2");
    expect(await creating).toMatchObject({ state: { amount: "1" } });
    unwrap(await engine.apply(set, "p", given));
    unwrap(await engine.applyAll([set.on("p", { amount: new Decimal("3") })]));
    unwrap(await engine.transaction((tx) => tx.apply(set, "p", { amount: new Decimal("4") })));
    expect((await engine.history(Price, "p")).items.map(({ state }) => state?.amount)).toEqual(["1", "2", "3", "4"]);
  });

  test("binds a key by its JSON", async () => {
    const engine = await open();
    await engine.create(Price, "p", { amount: "0" });
    const send = (value: Decimal | string) => engine.apply(set, "p", { amount: value }, { key: "k" });
    const first = await send(new Decimal("1"));
    expect([await send(new Decimal("1")), await send("1")]).toEqual([first, first]);
    expect(await send(new Decimal("2"))).toMatchObject(refusal("key-reused"));
    await expect(send(new (class Opaque {})() as never)).rejects.toThrow("a key cannot be bound");
  });

  test("is still refused if the schema lets it through", async () => {
    const Loose = defineEntity("loose", { schema: z.any() });
    await expect((await open()).create(Loose, "l", [new Decimal("1")])).rejects.toThrow(
      "state[0] is an instance of Decimal",
    );
  });
});

test("a reactive Set or Map is stored as a plain one", async () => {
  const reactive = <Target extends object>(target: Target): Target =>
    new Proxy(target, {
      get(inner, name) {
        const member: unknown = Reflect.get(inner, name);
        return typeof member === "function" ? member.bind(inner) : member;
      },
    });
  const engine = await openEngine({ store: memoryStore() });
  const created = await engine.create(Box, "x", [reactive(new Set([1])), reactive(new Map([[1, 2]]))]);
  expect(unwrap(created).state).toStrictEqual([new Set([1]), new Map([[1, 2]])]);
  await expect(engine.create(Box, "y", new Proxy(new Set(), {}))).rejects.toThrow("only looks like a Set");
});
