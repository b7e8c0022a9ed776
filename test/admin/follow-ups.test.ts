import { later, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import type { StoreConnection } from "earnest-store/store";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { adminOf } from "../../src/admin/admin.js";
import { verifyStore } from "../../src/admin/verify/verify-store.js";
import { defined } from "../../src/base/invariant.js";
import type { EntryWrite } from "../../src/store/entries.js";
import { authorize, Cart, remind } from "../cli/fixtures/later.js";
import { Carts, HOUR_MS } from "../cli/later-scenes.js";
import { backends } from "../support/backends.js";

const put = (key: string, value: string | null, dueAt: number | null = null): EntryWrite => ({
  key,
  value,
  dueAt,
  when: "always",
});
const reminder = (origin: string): string => JSON.stringify({ key: "x", steps: [], at: 1, origin });

const DAMAGE: [string, (waiting: string) => EntryWrite, RegExp][] = [
  ["an entry that is not JSON", () => put("follow-up:x", "{", 1), /x cannot be read/],
  ["an entry without a due time", () => put("follow-up:x", reminder("gone")), /will never start/],
  ["an origin that has not committed", (ref) => put("follow-up:x", reminder(ref), 1), /was scheduled by/],
  ["a mark without its follow-up", () => put("follow-up:broken:a", null), /but does not exist/],
  ["a mark on a healthy follow-up", () => put("stuck-follow-up:remind:b", ""), /does not keep failing/],
  ["a failing follow-up without its mark", () => put("stuck-follow-up:broken:a", null), /is not marked/],
];

describe.each(backends)("on $name", ({ create }) => {
  async function open(): Promise<{ carts: Carts; connection: StoreConnection; waiting: string }> {
    const store = create();
    const carts = await Carts.open(store);
    await carts.failing("a");
    await carts.reminder("b");
    const connection = await store.open();
    onTestFinished(() => connection.close());
    return { carts, connection, waiting: await carts.waiting("c") };
  }

  test("verify passes every kind of waiting, extended hold and follow-up", async () => {
    const { carts } = await open();
    const { engine } = carts;
    await carts.waiting("never", { withinMs: Infinity, checkEveryMs: Infinity });
    await engine.notify(await carts.waiting("told", { withinMs: Infinity, checkEveryMs: Infinity }), { id: 1 });
    await carts.parked("parked", { id: 2 });
    for (const [from, to] of [
      [HOUR_MS, Infinity],
      [Infinity, HOUR_MS],
    ] as const) {
      const { ref } = unwrap(
        await engine.prepareAll([Cart.create(`held ${from}`, { status: "open" })], { ttlMs: from }),
      );
      unwrap(await engine.extend(ref, { ttlMs: to }));
    }
    await carts.reminder("cancelled");
    await engine.abort({ key: "remind:cancelled" });
    await engine.applyAll([later(remind.on("absent", { cents: 1n })), later(authorize.on("b", { withinMs: HOUR_MS }))]);
    await engine.recover();
    expect(await adminOf(engine).verify(() => {})).toMatchObject({ problems: [], checked: { entries: 3 } });
    await engine.prune({ before: Infinity });
    expect((await adminOf(engine).verify(() => {})).problems).toEqual([]);
  });

  test.each(DAMAGE)("verify catches %s", async (_name, damage, message) => {
    const { carts, connection, waiting } = await open();
    await connection.entries?.write([{ tag: 1, entries: [damage(waiting)] }]);
    const { problems } = await adminOf(carts.engine).verify(() => {});
    expect(problems).toMatchObject([{ kind: "follow-up", message: expect.stringMatching(message) }]);
  });

  test("verify raises no alarm when a failing follow-up is cancelled in the middle of a read", async () => {
    const { carts, connection } = await open();
    const entries = defined(connection.entries, "a built-in store to have entries");
    const get = entries.get.bind(entries);
    const torn = vi.spyOn(entries, "get").mockImplementationOnce(async (keys) => {
      const first = await get(keys.slice(0, 1));
      await carts.engine.abort({ key: "broken:a" });
      return [...first, ...(await get(keys.slice(1)))];
    });
    expect((await verifyStore(connection, () => {})).problems).toEqual([]);
    expect(torn).toHaveBeenCalled();
  });

  test("a damaged follow-up is reported beside the others", async () => {
    const { carts, connection } = await open();
    await connection.entries?.write([{ tag: 1, entries: [put("follow-up:x", "{", 1)] }]);
    expect((await adminOf(carts.engine).followUpHealth(carts.clock.now(), 10)).attention).toMatchObject([
      { key: "broken:a" },
      { key: "x", details: undefined, error: expect.stringContaining("cannot be read") },
    ]);
  });
});

test("a backlog of overdue follow-ups is counted only up to a thousand", async () => {
  const { engine, clock } = await Carts.open(memoryStore());
  const step = later(remind.on("a", { cents: 1n }), { inMs: HOUR_MS });
  for (let i = 0; i < 11; i++) unwrap(await engine.applyAll(Array.from({ length: 100 }, () => step)));
  const admin = adminOf(engine);
  expect(await admin.followUpHealth(clock.now(), 2)).toMatchObject({ overdue: 0, isPartial: false });
  const late = await admin.followUpHealth(clock.now() + HOUR_MS, 2);
  expect([late.overdue, late.isPartial, late.attention.length]).toEqual([1_000, true, 2]);
});

test("failing follow-ups are paged by key", async () => {
  const carts = await Carts.open(memoryStore());
  for (const id of ["b", "a"]) await carts.failing(id);
  const admin = adminOf(carts.engine);
  const first = await admin.failingFollowUps(1);
  expect(first.items).toMatchObject([{ key: "broken:a" }]);
  expect(await admin.failingFollowUps(1, first.next)).toMatchObject({ items: [{ key: "broken:b" }], next: undefined });
});
