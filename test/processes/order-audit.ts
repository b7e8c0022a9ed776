/** Compares what callers were told of orders, reminders and holds with what the bank did and the store holds. */

import assert from "node:assert/strict";
import type { Engine, TransactionDetails } from "earnest-store";
import type { FakeBank } from "./fake-bank.js";
import type { OrderLoad } from "./order-load.js";
import { Note, Order, SHIPPING_DELAY_MS } from "./orders.js";

type Find = (refOrKey: string) => TransactionDetails | undefined;

/** Engines record times by an estimate of the store's clock, in whole milliseconds. */
const CLOCK_ERROR_MS = 5;

/** Answers with how much there was to check. */
export async function auditOrders(engine: Engine, all: TransactionDetails[], load: OrderLoad, bank: FakeBank) {
  const records = new Map(all.flatMap((record) => [record.ref, record.key].map((name) => [name, record] as const)));
  const find: Find = (name) => records.get(name);
  await auditPayments(engine, all, find, bank);
  auditEvents(find, load);
  await auditReminders(engine, find, load);
  for (const { ref, expiresAt } of load.extensions) {
    assert.ok((find(ref)?.settledAt ?? 0) >= expiresAt - CLOCK_ERROR_MS, `${ref} expired before its extension ended.`);
  }
  const payments = [...bank.payments.values()];
  return {
    ordersPaid: payments.filter(({ status }) => status === "paid").length,
    ordersAbandoned: payments.filter(({ status }) => status === "cancelled").length,
    eventsStored: all.flatMap(({ events = [] }) => events).length,
    remindersRun: load.reminders.filter(({ key }) => find(key)?.status === "committed").length,
    remindersCancelled: load.reminders.filter(({ cancel }) => cancel === "ok").length,
    extensions: load.extensions.length,
  };
}

function refOf(idempotencyKey: string): string {
  return idempotencyKey.split("-")[0] as string;
}

async function auditPayments(engine: Engine, all: TransactionDetails[], find: Find, bank: FakeBank): Promise<void> {
  const paid: string[] = [];
  const shipments = new Map(all.flatMap((ship) => (ship.steps[0]?.action === "ship" ? [[ship.origin, ship]] : [])));
  for (const [key, { order, status }] of bank.payments) {
    const record = find(refOf(key));
    assert.equal(status, record?.status === "committed" ? "paid" : "cancelled", `${order} is ${record?.status}.`);
    const state = status === "paid" ? { isPaid: true, shipments: 1 } : undefined;
    assert.deepEqual((await engine.get(Order, order))?.state, state, `${order} is ${status} at the bank.`);
    assert.equal(find(`receipt ${order}`)?.origin, state && record?.ref, `The receipt of ${order} is wrong.`);
    if (status !== "paid") continue;
    paid.push(order);
    const delayMs = (shipments.get(record?.ref)?.settledAt ?? 0) - (record?.settledAt ?? 0);
    assert.ok(delayMs >= SHIPPING_DELAY_MS - CLOCK_ERROR_MS, `${order} was shipped early.`);
  }
  const committed = all.filter(({ status, steps }) => status === "committed" && steps[1]?.action === "pay");
  assert.deepEqual(committed.map(({ steps }) => steps[1]?.id).sort(), paid.sort(), "The store and the bank disagree.");
  assert.deepEqual([...bank.receipts.values()].sort(), paid, "Each paid order must get one receipt, under one key.");
}

function auditEvents(find: Find, { deliveries }: OrderLoad): void {
  for (const [number, { key, answer }] of deliveries.entries()) {
    const { events = [], status } = find(refOf(key)) ?? {};
    const copies = events.filter(({ event }) => event === number).length;
    // A payment is its transaction's only effect, so after any other answer the event may have come after the end.
    const allowed = answer === "pending" ? [0] : answer === "in-doubt" ? [1] : [0, 1];
    assert.ok(allowed.includes(copies), `An event for ${key} answered ${answer}, and has ${copies} copies stored.`);
    const truths = [undefined, "pending", "in-doubt", status === "committed" ? "ok" : "rejected"];
    assert.ok(truths.includes(answer), `An event for ${key} answered ${answer}, but it is ${status}.`);
  }
}

async function auditReminders(engine: Engine, find: Find, { reminders }: OrderLoad): Promise<void> {
  for (const { key, at, origin, cancel } of reminders) {
    const hasRun = Boolean(await engine.get(Note, key));
    if (cancel === "ok") assert.ok(!hasRun, `${key} ran, though it was cancelled.`);
    else if (cancel !== "unanswered" && (cancel ?? origin)) assert.ok(hasRun, `${key} was lost.`);
    if (!hasRun) continue;
    assert.ok((find(key)?.settledAt ?? 0) >= at - CLOCK_ERROR_MS, `${key} ran early, or without its key.`);
    if (origin) assert.equal(find(key)?.origin, origin, `${key} has the wrong origin.`);
  }
}
