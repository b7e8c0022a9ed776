import { EarnestError } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import type { Write } from "earnest-store/store";
import { manualClock } from "earnest-store/testing";
import { expect, test } from "vitest";
import { altered } from "../../stores/connections.js";
import { gate } from "../../support/engines.js";
import { Account, add, openBank, refusal, watchedPayment } from "../../support/shop.js";

/** A network that a test steers batch by batch. A delayed batch gets no answer, and lands when the test says so. */
function network() {
  const delayed: (() => Promise<boolean[]>)[] = [];
  const steer = {
    onWrite: (_writes: readonly Write[]): "refuse" | "delay" | undefined => undefined,
    land: async () => (await Promise.all(delayed.splice(0).map((send) => send()))).flat(),
  };
  const store = altered(memoryStore(), (real) => ({
    async write(writes) {
      const fate = steer.onWrite(writes);
      if (fate === undefined) return real.write(writes);
      if (fate === "delay") delayed.push(() => real.write(writes));
      throw new EarnestError(fate === "delay" ? "store-unavailable" : "store-busy", "No answer.");
    },
  }));
  return { steer, store };
}

/** A deposit's last write fails, and a payout that built on it is delayed, then sent again and refused. */
async function chainPayoutOnFailedDeposit(fence: "refuse" | undefined) {
  const { steer, store } = network();
  const [running, depositFailed] = [gate(), gate()];
  const deposit = watchedPayment({ name: "deposit" });
  const paidOut: string[] = [];
  const payout = Account.action("payout", {
    prepare: () => depositFailed.opened,
    commit: (state, _plan, { ref }) => ({ state, result: paidOut.push(ref) }),
  });
  const clock = manualClock();
  const engine = await openBank(store, [deposit.action, payout], { clock });
  deposit.onCommit = () => running.opened;
  const depositing = engine.apply(deposit.action, "a", -50).catch((error) => error);
  await expect.poll(() => deposit.log).toHaveLength(1);

  const fates = ["refuse", "delay", undefined, fence] as const;
  let batch = 0;
  steer.onWrite = () => fates[batch++];
  const paying = engine.apply(payout, "a", undefined, { waitMs: 100 }).catch((error) => error);
  running.open();
  expect(await depositing).toMatchObject({ code: "store-busy" });
  depositFailed.open();
  await clock.advance(200);
  return { engine, steer, clock, paidOut, answer: await paying };
}

test("a call that was refused never runs, though its first send lands after the write that it built on", async () => {
  const { engine, steer, clock, paidOut, answer } = await chainPayoutOnFailedDeposit(undefined);
  expect(answer).toMatchObject(refusal("pending"));
  await engine.recover();
  expect(await steer.land()).toEqual([false]);
  await clock.advance(60_000);
  await engine.recover();
  expect(paidOut).toEqual([]);
  expect(await engine.get(Account, "a")).toMatchObject({ state: { balance: 150 }, pending: undefined });
});

test("if the delayed send cannot be fenced, the call throws that it may have happened", async () => {
  const { engine, steer, answer } = await chainPayoutOnFailedDeposit("refuse");
  expect(answer).toMatchObject({ code: "store-busy", message: expect.stringContaining("may have happened") });
  expect(answer.message).not.toContain("Nothing was written");
  await engine.recover();
  expect(await steer.land()).toEqual([true]);
  expect(await engine.inspect(answer.ref)).toMatchObject({ status: "committing" });
});

test("a unit of work whose hooks heard of a failure cannot commit later", async () => {
  const { steer, store } = network();
  const clock = manualClock();
  const engine = await openBank(store, [], { clock });
  const heard: boolean[] = [];
  const unit = engine.begin();
  await unit.apply(add, "a", 1);
  unit.afterCommit((committed) => heard.push(committed));
  steer.onWrite = ([write]) => (write?.status === "committed" ? "delay" : undefined);
  const committing = unit.commit().catch((error) => error);
  await clock.advance(60_000);
  expect(await committing).toMatchObject({ code: "store-unavailable" });
  await engine.recover();
  expect(heard).toEqual([false]);
  expect(await steer.land()).not.toContain(true);
});
