/** A process that uses what format 2 added, on actions whose names a release knows too. */

import assert from "node:assert/strict";
import { type Engine, later, unwrap, wait } from "earnest-store";
import { manualClock } from "earnest-store/testing";
import { answerCalls } from "../../support/processes.js";
import { Order, openEngine } from "../app/model.js";

const pay = Order.action("pay", {
  prepare() {},
  commit: () => wait("3-D Secure", { withinMs: 1_000 }),
  resume: () => ({ state: { paid: 100 } }),
});
const tip = Order.update("tip", ({ paid }) => ({ paid: paid + 1 }));

async function withEngine<Result>(now: number, work: (engine: Engine) => Promise<Result>): Promise<Result> {
  const engine = await openEngine({ clock: manualClock(now), actions: [pay, tip] });
  return work(engine).finally(() => engine.close());
}

const commands = {
  /** Answers with the refs of a waiting payment, a hold with a follow-up, and an extended hold. */
  populate: (now: number) =>
    withEngine(now, async (engine) => {
      unwrap(await engine.applyAll(["waiting", "scheduling", "extended"].map((id) => Order.create(id, { paid: 0 }))));
      const waiting = await engine.apply(pay, "waiting");
      assert(!waiting.ok && waiting.error.kind === "in-doubt");
      const steps = [Order.check("scheduling", 0), later(tip.on("scheduling"), { inMs: 1 })];
      const scheduling = unwrap(await engine.prepareAll(steps, { ttlMs: Infinity }));
      const extended = unwrap(await engine.prepare(tip, "extended", undefined, { ttlMs: 1 }));
      unwrap(await engine.extend(extended.ref, { ttlMs: Infinity }));
      return [waiting.error.ref, scheduling.ref, extended.ref];
    }),
  async finish(now: number, refs: string[]) {
    await withEngine(now, async (engine) => {
      for (const ref of refs) unwrap(await engine.commit(ref));
    });
    return withEngine(now + 1, async (engine) => {
      await engine.recover();
      return Object.fromEntries((await engine.list(Order)).items.map(({ id, state }) => [id, state.paid]));
    });
  },
};

export type Commands = typeof commands;

answerCalls(commands);
