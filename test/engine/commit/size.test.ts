import { defineEntity, unwrap } from "earnest-store";
import { describe, expect, test } from "vitest";
import { backends } from "../../support/backends.js";
import { openEngine } from "../../support/engines.js";
import { refOf } from "../../support/shop.js";

const Text = defineEntity<string>("text");
const IDS = ["a", "b", "c", "d"];
const LARGE = "é".repeat(15_000);
const tooLarge = { code: "limit-exceeded", message: expect.stringContaining("limits.transactionBytes") };

describe.each(backends)("the size of a transaction, on $name", ({ create }) => {
  async function open(state: string) {
    const log: string[] = [];
    const grow = Text.update("grow", () => LARGE);
    const send = Text.action("send", {
      prepare: (_state, args: { text?: string; isPlanLarge?: boolean }) => args.isPlanLarge && LARGE,
      commit: (_state, _plan, { id }) => ({ state: LARGE, result: `sent ${log.push(id)}` }),
      undo: (_state, _plan, { id }) => log.push(`undo ${id}`),
    });
    const engine = await openEngine({ store: create(), actions: [send, grow], limits: { transactionBytes: 100_000 } });
    for (const id of IDS) unwrap(await engine.create(Text, id, state));
    return { engine, send, grow, log };
  }

  test.each([
    ["arguments", "", { text: LARGE }],
    ["plans", "", { isPlanLarge: true }],
    ["the states that effects start from", LARGE, {}],
  ])("too much in %s is refused before any effect", async (_what, state, args) => {
    const { engine, send, log } = await open(state);
    await expect(engine.applyAll(IDS.map((id) => send.on(id, args)))).rejects.toMatchObject(tooLarge);
    expect(log).toEqual([]);
    expect((await engine.transactions()).items).toHaveLength(IDS.length);
  });

  test("only values count, however many steps there are", async () => {
    const touch = Text.action("touch", { prepare() {}, commit: () => ({ state: "" }), undo() {} });
    const engine = await openEngine({ store: create(), actions: [touch], limits: { transactionBytes: 1_000 } });
    unwrap(await engine.create(Text, "a", ""));
    expect(await engine.applyAll(Array.from({ length: 50 }, () => touch.on("a")))).toMatchObject({ ok: true });
  });

  test("updates count by entity, in a group and in a unit of work", async () => {
    const { engine, grow } = await open("");
    unwrap(await engine.applyAll(IDS.map(() => grow.on("a"))));
    await expect(engine.applyAll(IDS.map((id) => grow.on(id)))).rejects.toMatchObject(tooLarge);
    const unit = engine.transaction((unit) => Promise.all(IDS.map((id) => unit.apply(grow, id))));
    await expect(unit).rejects.toMatchObject(tooLarge);
  });

  test("an effect whose answer crosses the limit parks with its result, and can be resolved", async () => {
    const { engine, send, log } = await open("");
    const ref = refOf(await engine.applyAll(IDS.map((id) => send.on(id, {}))));
    const details = await engine.inspect(ref);
    expect(details).toMatchObject({ status: "parked", current: { step: 3 }, error: tooLarge.message });
    expect(details?.steps[3]?.result).toBe("sent 4");
    await expect(engine.resolve(ref, { as: "done", state: LARGE })).rejects.toMatchObject(tooLarge);
    expect(await engine.resolve(ref, { as: "done", state: "short" })).toMatchObject({ status: "committed" });
    expect(log).toEqual(IDS);
  });
});
