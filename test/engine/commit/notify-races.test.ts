import { EarnestError } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { manualClock } from "earnest-store/testing";
import { expect, test } from "vitest";
import { altered } from "../../stores/connections.js";
import { slowPayment } from "../../support/bank.js";
import { gate } from "../../support/engines.js";
import { openBank, refOf, refusal } from "../../support/shop.js";

/** Two engines on one store. The next write of `slow` can be wrapped, so that `other` acts while it is on its way. */
async function open() {
  const [store, clock, pay] = [memoryStore(), manualClock(), slowPayment()];
  const wrappers: ((send: () => Promise<boolean[]>) => Promise<boolean[]>)[] = [];
  const network = altered(store, (real) => ({
    write: (writes) => wrappers.shift()?.(() => real.write(writes)) ?? real.write(writes),
  }));
  const other = await openBank(store, [pay.action], { clock, leaseMs: 1_000 });
  const slow = await openBank(network, [pay.action], { clock, leaseMs: 1_000 });
  return { clock, pay, wrappers, other, slow };
}

test.each([
  { lands: true, events: ["first", "second"] },
  { lands: false, events: ["second", "first"] },
])("an event whose write got no answer, and was overtaken, is stored once (it landed: $lands)", async (row) => {
  const { clock, pay, wrappers, other, slow } = await open();
  const ref = refOf(await other.apply(pay.action, "a", 30));
  wrappers.push(async (send) => {
    if (row.lands) await send();
    await clock.advance(1_000);
    await other.notify(ref, "second");
    throw new EarnestError("store-unavailable", "No answer.");
  });

  expect(await slow.notify(ref, "first", { waitMs: 0 })).toMatchObject(refusal("in-doubt"));
  expect((await other.inspect(ref))?.events?.map(({ event }) => event)).toEqual(row.events);
  expect(pay.resumes.map(({ event }) => event)).toEqual(row.events);
});

test("a hold that notify has called expired stays so, even with an extension on its way", async () => {
  const { clock, pay, wrappers, other, slow } = await open();
  const ref = refOf(await other.prepare(pay.action, "a", 30, { ttlMs: 500 }));
  const [sent, arrives] = [gate(), gate()];
  wrappers.push(async (send) => {
    sent.open();
    await arrives.opened;
    return send();
  });
  const extending = slow.extend(ref, { ttlMs: 60_000 });
  await sent.opened;
  await clock.advance(500);

  expect(await other.notify(ref, "paid")).toMatchObject(refusal("expired"));
  arrives.open();
  expect(await extending).toMatchObject(refusal("expired"));
});
