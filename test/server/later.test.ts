import { memoryStore } from "earnest-store/memory";
import { expect, test } from "vitest";
import { Carts, HOUR_MS } from "../cli/later-scenes.js";
import { FORM, linkIn, serve, wordsOf } from "./support.js";

async function openSite(agoMs = 0, allowWrites = true) {
  const store = memoryStore();
  const carts = await Carts.open(store, agoMs);
  const served = await serve(store, { allowWrites });
  const read = async (path: string | undefined): Promise<string> => wordsOf(await served.visit(path ?? ""));
  return { ...served, carts, read };
}

test("a waiting payment is counted, listed and explained, and needs no attention", async () => {
  const { carts, visit, read } = await openSite();
  const ref = await carts.waiting("a");
  await carts.engine.notify(ref, { type: "challenge.shown" });
  const overview = await visit("/");
  expect(wordsOf(overview)).toMatch(/No transaction needs attention.*Waiting 1 In progress 1/);
  expect(await read(linkIn(overview, "Waiting"))).toMatch(/authorize on cart a Waiting, deadline in /);
  expect(await read(`/transactions/${ref}`)).toMatch(
    /will finish later.*Deadline.*'\/3ds'.*Events.*challenge\.shown.*Attempt 1.*Resumed/,
  );
});

test("late checks and late or failing follow-ups need attention, but a follow-up behind a hold does not", async () => {
  const { carts, visit, read } = await openSite(2 * HOUR_MS);
  await carts.failing("a");
  const late = await carts.waiting("b", { withinMs: HOUR_MS, checkEveryMs: HOUR_MS });
  for (const id of ["c", "d"]) await carts.reminder(id, HOUR_MS);
  const holder = await carts.waiting("d");
  const overview = await visit("/");
  expect(wordsOf(overview)).toMatch(
    /1 transaction and 2 follow-ups need attention.*mail:\*\*\*@.*overdue remind on cart c/,
  );
  expect((await read(linkIn(overview, "Failing follow-ups"))).match(/\w+(?= on cart)/g)).toEqual(["broken"]);
  expect(await read(`/transactions/${late}`)).toContain("Overdue");
  expect(await read("/follow-up?key=remind:c")).toContain("no process has started it");
  expect(await read("/follow-up?key=remind:d")).toContain(`once ${holder} no longer holds`);
});

test("the form for a verdict shows the step's info and events", async () => {
  const { carts, read } = await openSite(2 * HOUR_MS);
  const ref = await carts.parked("a", { type: "payment.succeeded" });
  expect(await read(`/transactions/${ref}/resolve?as=failed`)).toMatch(/'\/3ds'.*Events.*payment\.succeeded/);
});

test("a check is made once confirmed, and the page follows it only until it has run", async () => {
  const { carts, visit, engine } = await openSite();
  const ref = await carts.waiting("a");
  const isDue = async (): Promise<boolean> => ((await engine.inspect(ref))?.dueAt ?? Infinity) <= Date.now() + HOUR_MS;
  await visit(`/transactions/${ref}/check`, {});
  expect(await isDue()).toBe(false);
  const { location = "" } = (await visit(`/transactions/${ref}/check`, { confirm: "yes" })).headers;
  expect(await isDue()).toBe(true);
  await expect.poll(async () => (await visit(location)).text).toContain('http-equiv="refresh"');
  await carts.clock.advance(HOUR_MS);
  await carts.engine.recover();
  expect((await visit(location)).text).not.toContain('http-equiv="refresh"');
  expect((await visit(`/transactions/${await carts.reminder("b")}/check`, { confirm: "yes" })).status).toBe(409);
});

test("a follow-up is found by its key, cancelled once confirmed, and then leads to the record of that", async () => {
  const { carts, visit, read } = await openSite();
  const origin = await carts.reminder("a");
  const page = (await visit("/search?q=remind:a")).headers.location ?? "";
  expect(await read(page)).toMatch(new RegExp(`remind on cart a scheduled.*${origin}.*5n`));
  const cancel = (key: string, form = {}) => visit("/follow-up/cancel", { key, by: "ann", ...form });
  expect(wordsOf(await cancel("remind:a"))).toContain("Cancel this follow-up?");
  const record = (await cancel("remind:a", { confirm: "yes" })).headers.location;
  expect(await read(record)).toMatch(new RegExp(`cancelled aborted.*Follow-up of ${origin}.*remind on cart a.*'ann'`));
  expect((await visit(page)).headers.location).toBe(record);
  expect((await cancel("remind:a", { confirm: "yes" })).status).toBe(409);
  expect((await cancel("typo", { confirm: "yes" })).status).toBe(404);
  expect(await read("/follow-ups")).toContain("No follow-up is scheduled.");
});

test.each([
  ["a read-only dashboard", false, {}],
  ["another origin", true, { origin: "http://127.0.0.1:1" }],
])("nothing is checked or cancelled from %s", async (_name, allowWrites, headers) => {
  const { carts, send, engine } = await openSite(0, allowWrites);
  const ref = await carts.waiting("a");
  await carts.reminder("b");
  const before = await engine.inspect(ref);
  for (const path of [`/transactions/${ref}/check`, "/follow-up/cancel"]) {
    const sent = { method: "POST", headers: { ...FORM, ...headers }, body: "confirm=yes&key=remind:b" };
    expect((await send(path, sent)).status).toBe(403);
  }
  expect(await engine.inspect(ref)).toEqual(before);
  expect((await engine.followUps()).items).toHaveLength(1);
});
