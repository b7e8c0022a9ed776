import type { Database } from "better-sqlite3";
import { defineEntity, type EarnestError, unwrap } from "earnest-store";
import { sqliteStore } from "earnest-store/sqlite";
import { manualClock } from "earnest-store/testing";
import { describe, expect, test } from "vitest";
import { applyAll, chain, dump, range, write } from "../../../src/testing/conformance/kit.js";
import { openEngine } from "../../support/engines.js";
import { scratchPath } from "../../support/scratch.js";
import { connectTo } from "../connections.js";
import { database } from "./files.js";

const Note = defineEntity<string>("note");
const LARGE = "x".repeat(400_000);

/** An action whose effect records its key, and meets trouble the first time. */
function charging(trouble: () => void) {
  const keys: string[] = [];
  const charge = Note.action("charge", {
    prepare: () => ({}),
    commit(_state, _plan, { idempotencyKey }) {
      if (keys.push(idempotencyKey) === 1) trouble();
      return { state: LARGE };
    },
  });
  return { charge, keys };
}

function leaveRoom(db: Database, pages: number): void {
  db.pragma(`max_page_count = ${Number(db.pragma("page_count", { simple: true })) + pages}`);
}

async function failureOf(call: Promise<unknown>): Promise<EarnestError> {
  await expect(call).rejects.toThrow();
  return call.catch((error: unknown) => error) as Promise<EarnestError>;
}

describe("a full disk", () => {
  test("fails writes with a clear error, keeps what was acknowledged, and lets work resume", async () => {
    const db = database();
    const engine = await openEngine({ store: sqliteStore(db) });
    leaveRoom(db, 20);
    const create = (i: number) => engine.create(Note, `n${i}`, "x".repeat(2_000), { key: `k${i}` });
    const results = await Promise.allSettled(range(60).map(create));
    const kept = results.flatMap((result, i) => (result.status === "fulfilled" ? [`n${i}`] : []));
    const errors = results.flatMap((result) => (result.status === "rejected" ? [result.reason] : []));
    expect(Math.min(kept.length, errors.length)).toBeGreaterThan(0);
    const message = expect.stringMatching(/disk is full.*Free some space.*Nothing was written/);
    for (const error of errors) expect(error).toMatchObject({ code: "store-full", message });
    expect((await engine.list(Note)).items.map(({ id }) => id)).toEqual(kept.sort());

    leaveRoom(db, 10_000);
    for (const outcome of await Promise.all(range(60).map(create))) expect(outcome).toMatchObject({ revision: 0 });
    expect(db.pragma("integrity_check", { simple: true })).toBe("ok");
  });

  test("fails one oversized write, and not its neighbours", async () => {
    const db = database();
    const engine = await openEngine({ store: sqliteStore(db) });
    leaveRoom(db, 20);
    const results = await Promise.allSettled(range(21).map((i) => engine.create(Note, `n${i}`, i === 7 ? LARGE : "")));
    expect(results.map(({ status }) => status)).toEqual(range(21).map((i) => (i === 7 ? "rejected" : "fulfilled")));
    expect((await engine.list(Note)).items).toHaveLength(20);
  });

  test("starts no effect whose plan could not be stored", async () => {
    const db = database();
    const { charge, keys } = charging(() => {});
    const engine = await openEngine({ store: sqliteStore(db), actions: [charge] });
    await engine.create(Note, "a", "");
    leaveRoom(db, 0);
    await expect(engine.apply(charge, "a", undefined, { meta: LARGE })).rejects.toMatchObject({ code: "store-full" });
    expect(keys).toEqual([]);
    expect(await engine.get(Note, "a")).toMatchObject({ revision: 0, pending: undefined });
  });

  test("after an effect keeps the entity held, until recovery finishes it with the same key", async () => {
    const [db, clock] = [database(), manualClock()];
    const { charge, keys } = charging(() => leaveRoom(db, 0));
    const engine = await openEngine({ store: sqliteStore(db), actions: [charge], clock });
    await engine.create(Note, "a", "");
    const { code, ref } = await failureOf(engine.apply(charge, "a"));
    expect(code).toBe("store-full");
    expect(await engine.get(Note, "a")).toMatchObject({ revision: 0, pending: { ref, status: "committing" } });

    leaveRoom(db, 10_000);
    await clock.advance(31_000);
    expect((await engine.recover()).committed).toEqual([ref]);
    expect(await engine.get(Note, "a")).toMatchObject({ revision: 1, pending: undefined });
    expect(new Set(keys).size).toBe(1);
  });
});

describe("a database locked by another program", () => {
  test("lets timers and reads run while a write waits, which then goes through", async () => {
    const path = scratchPath("store.db");
    const engine = await openEngine({ store: sqliteStore(path, { busyTimeoutMs: Infinity }) });
    await engine.create(Note, "a", "kept");
    const other = database(path).exec("BEGIN IMMEDIATE; CREATE TABLE theirs (x)");
    let isAnswered = false;
    const creating = engine.create(Note, "b", "").finally(() => {
      isAnswered = true;
    });
    for (const _ of range(10)) {
      await new Promise((resolve) => setTimeout(resolve, 2));
      expect(await engine.get(Note, "a")).toMatchObject({ state: "kept" });
    }
    expect(isAnswered).toBe(false);
    // A commit, since that is what a read transaction waiting to upgrade could not survive.
    other.exec("COMMIT");
    expect(await creating).toMatchObject({ ok: true });
  });

  test("for too long fails the write with a clear error, and work resumes", async () => {
    const path = scratchPath("store.db");
    const engine = await openEngine({ store: sqliteStore(path, { busyTimeoutMs: 20 }) });
    const other = database(path).exec("BEGIN IMMEDIATE");
    const { code, message } = await failureOf(engine.create(Note, "a", "", { key: "k" }));
    expect(code).toBe("store-busy");
    expect(message).toMatch(/store\.db has been locked by another connection for 20 ms.*Nothing was written/);
    other.exec("ROLLBACK");
    expect(await engine.get(Note, "a")).toBeUndefined();
    expect(await engine.create(Note, "a", "", { key: "k" })).toMatchObject({ ok: true });
  });

  test("after an effect leaves the transaction to recovery", async () => {
    const [other, clock] = [database(), manualClock()];
    const { charge, keys } = charging(() => other.exec("BEGIN IMMEDIATE"));
    const engine = await openEngine({
      store: sqliteStore(other.name, { busyTimeoutMs: 20 }),
      actions: [charge],
      clock,
    });
    await engine.create(Note, "a", "");
    const { code, ref } = await failureOf(engine.apply(charge, "a"));
    expect(code).toBe("store-busy");

    other.exec("ROLLBACK");
    await clock.advance(31_000);
    expect((await engine.recover()).committed).toEqual([ref]);
    expect(new Set(keys).size).toBe(1);
  });

  test("does not keep an existing store from opening, nor a waiting connection from closing", async () => {
    const store = sqliteStore(scratchPath("store.db"), { busyTimeoutMs: Infinity });
    await connectTo(store);
    database(store.name).exec("BEGIN IMMEDIATE");
    const connection = await store.open();
    const writing = connection.write([write(1)]);
    await connection.close();
    await expect(writing).rejects.toMatchObject({ code: "closed" });
  });
});

test("no read stays open, so the log can always be reset, even under a paused feed", async () => {
  const store = sqliteStore(scratchPath("store.db"));
  const connection = await connectTo(store);
  await applyAll(connection, ...chain(["a"], 5));
  await dump(connection);
  await connection.prune([write(1).ref], []);

  const engine = await openEngine({ store });
  unwrap(await engine.create(Note, "b", ""));
  await engine.changes().next();
  await engine.history(Note, "b");
  const checkpoint = database(store.name, { timeout: 0 }).pragma("wal_checkpoint(TRUNCATE)");
  expect(checkpoint).toEqual([{ busy: 0, log: 0, checkpointed: 0 }]);
});
