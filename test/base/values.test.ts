import { defineEntity, type Engine, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { backends } from "../support/backends.js";
import { openEngine } from "../support/engines.js";
import { fail } from "../support/shop.js";

const Box = defineEntity<unknown>("box");
const echo = Box.action("echo", {
  prepare: (_, value: unknown) => ({ value }),
  commit: (_, plan) => ({ state: plan, result: plan.value }),
});

function nested(levels: number): unknown {
  return levels === 0 ? 1 : [nested(levels - 1)];
}

const ODD = [
  [
    new Date(0),
    new Date(8.64e15),
    new Date(Number.NaN),
    10n ** 40n,
    -0,
    Number.NaN,
    -Infinity,
    1e21,
    5e-324,
    undefined,
    null,
  ],
  new Map<unknown, unknown>([
    [{ a: 1 }, new Set([1n, undefined])],
    [undefined, new Map()],
  ]),
  [new Uint8Array([0, 255, 7]).subarray(1), Buffer.from("bytes"), new Uint8Array()],
  {
    "": "nul\0",
    "lone \ud800": "\udfff",
    z: 1,
    a: 2,
    constructor: "x",
    toJSON: 1,
    gone: undefined,
    "\u2028": "\\u0000",
  },
  JSON.parse('{"__proto__":{"polluted":[true]},"b":{"__proto__":null}}'),
  { $earnest: "date", value: "not a date", inner: { $earnest: "object", value: [["a", 1n]] } },
  "$earnest",
  { args: 1, steps: [{ plan: 2 }], type: "committed" },
];

describe.each(backends)("values on $name", ({ create }) => {
  async function roundTrip(engine: Engine, value: unknown) {
    const held = unwrap(await engine.prepare(echo, "x", value, { meta: value }));
    const done = unwrap(await engine.commit(held.ref));
    const repeat = unwrap(await engine.commit(held.ref));
    const [item] = (await engine.history(Box, "x", { after: done.revision - 1 })).items;
    for (const copy of [done.result, repeat.result, item?.args, item?.meta]) expect(copy).toStrictEqual(value);
    for (const copy of [held.plan, done.state, repeat.state, item?.state, (await engine.get(Box, "x"))?.state])
      expect(copy).toStrictEqual({ value });
  }

  async function openBox() {
    const engine = await openEngine({ store: create(), actions: [echo] });
    await engine.create(Box, "x", null);
    return engine;
  }

  test("what JSON would mangle comes back as it went in", async () => {
    const engine = await openBox();
    for (const value of [...ODD, nested(99)]) await roundTrip(engine, value);
    expect(Object.keys(unwrap(await engine.create(Box, "order", { z: 1, a: 2 })).state as object)).toEqual(["z", "a"]);
    expect("polluted" in {}).toBe(false);
  });

  test("random values come back as they went in", async () => {
    const engine = await openBox();
    const anything = fc.anything({
      withBigInt: true,
      withDate: true,
      withMap: true,
      withSet: true,
      stringUnit: "binary",
      maxDepth: 3,
    });
    await fc.assert(
      fc.asyncProperty(anything, (value) => roundTrip(engine, value)),
      { seed: 1, numRuns: 60 },
    );
  });

  test("mutating what was passed in or handed out changes nothing", async () => {
    const List = defineEntity<{ items: number[] }>("list");
    const vandal = List.action("vandal", {
      prepare(state, args: { n: number }) {
        state.items.push(-1);
        return args;
      },
      commit(state, plan, { attempt }) {
        state.items.push(plan.n++);
        return attempt === 1 ? fail() : { state };
      },
      retry: { delayMs: 0 },
    });
    const engine = await openEngine({ store: create(), actions: [vandal] });
    const initial = { items: [0] };
    const args = { n: 1 };
    const calls = [
      engine.create(List, "x", initial),
      engine.apply(vandal, "x", args),
      engine.apply(vandal, "x", { n: 2 }),
    ];
    initial.items.push(-2);
    args.n = -3;
    for (const call of calls) (await call.then((outcome) => (outcome.ok ? outcome.state.items : []))).push(-4);
    (await engine.get(List, "x"))?.state.items.push(-5);
    expect((await engine.get(List, "x"))?.state).toEqual({ items: [0, 1, 2] });
  });
});

const cycle: Record<string, unknown> = {};
cycle.self = [cycle];

test.each([
  [{ a: [{ f: () => 1 }] }, "state.a[0].f is a function"],
  [{ "odd key": Symbol("s") }, 'state["odd key"] is a symbol'],
  [{ at: new URL("http://localhost") }, "state.at is an instance of URL"],
  [new Map([[1, /x/]]), "state<value 0> is an instance of RegExp"],
  [new (class Items extends Array {})(), "state is an instance of Items"],
  [cycle, "state.self[0] refers back"],
  [Array(3), "array with a hole at 0"],
  [Object.assign([1], { extra: 1 }), "array with named properties"],
  [{ [Symbol("s")]: 1 }, "property named by a symbol"],
])("what cannot be stored is refused with its path (%#)", async (state, message) => {
  const engine = await openEngine({ store: memoryStore() });
  await expect(engine.create(Box, "x", state)).rejects.toMatchObject({
    code: "invalid-value",
    message: expect.stringContaining(message),
  });
});

test("the limits on size and depth are exact, and hold against a value that shares its parts", async () => {
  const engine = await openEngine({ store: memoryStore() });
  const refused = (state: unknown, limit: string) =>
    expect(engine.create(Box, "no", state)).rejects.toMatchObject({
      code: "limit-exceeded",
      message: expect.stringContaining(limit),
    });
  unwrap(await engine.create(Box, "deep", nested(100)));
  await refused(nested(101), "100 levels");
  unwrap(await engine.create(Box, "large", "é".repeat(2 ** 19 - 1)));
  await refused("é".repeat(2 ** 19), "1048576 bytes");
  let shared: unknown = 1;
  for (let level = 0; level < 90; level++) shared = [shared, shared];
  await refused(shared, "1048576 bytes");
  const roomy = await openEngine({ store: memoryStore(), limits: { valueBytes: 2 ** 21 } });
  unwrap(await roomy.create(Box, "large", "é".repeat(2 ** 19)));
});
