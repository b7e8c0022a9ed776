import { EarnestError, type Store, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { faultyStore, manualClock } from "earnest-store/testing";
import { describe, expect, test } from "vitest";
import { backends } from "../../support/backends.js";
import { Account, add, fail, openBank, refOf, watchedPayment } from "../../support/shop.js";

async function countingBank() {
  const pay = watchedPayment();
  const batches: string[][] = [];
  const store = faultyStore(memoryStore(), ({ method, writes }) => {
    if (method === "write") batches.push(writes.map(({ status }) => status));
    return undefined;
  });
  // The clock never moves, so anything that waited for a timer would hang.
  const engine = await openBank(store, [pay.action], { clock: manualClock() });
  batches.length = 0;
  return { engine, pay: pay.action, batches };
}

test("an update takes one durable write, an action two, and prepare with commit three", async () => {
  const { engine, pay, batches } = await countingBank();
  await engine.apply(add, "a", 1);
  expect(batches.splice(0)).toEqual([["committed"]]);
  await engine.apply(pay, "a", 1);
  expect(batches.splice(0)).toEqual([["committing"], ["committed"]]);
  await engine.commit(refOf(await engine.prepare(pay, "a", 1)));
  expect(batches.splice(0)).toEqual([["prepared"], ["committing"], ["committed"]]);
  await engine.applyAll([add.on("a", -1), add.on("b", 1), Account.create("d", { balance: 0 })]);
  expect(batches.splice(0)).toEqual([["committed"]]);
});

test("concurrent calls share their flushes", async () => {
  const { engine, pay, batches } = await countingBank();
  await Promise.all(["a", "b", "c"].map((id) => engine.apply(pay, id, 1)));
  expect(batches.splice(0).map(({ length }) => length)).toEqual([3, 3]);
  await Promise.all(Array.from({ length: 50 }, () => engine.apply(add, "a", 1)));
  expect(batches.splice(0).map(({ length }) => length)).toEqual([50]);
  await Promise.all([engine.apply(pay, "a", 1), engine.apply(pay, "a", 1)]);
  expect(batches).toEqual([["committing"], ["committed", "committing"], ["committed"]]);
});

test("a write that the store chokes on fails alone", async () => {
  const real = memoryStore();
  const store: Store = {
    name: "picky",
    async open() {
      const connection = await real.open();
      const isPoison = (write: { journal: string }) => write.journal.includes("poison");
      return {
        ...connection,
        write: async (writes) => (writes.some(isPoison) ? fail("choked") : connection.write(writes)),
      };
    },
  };
  const engine = await openBank(store);
  const outcomes = await Promise.allSettled(
    ["a", "b", "c"].map((id) => engine.apply(add, id, 1, { meta: id === "b" && "poison" })),
  );
  expect(outcomes).toMatchObject([
    { value: { ok: true } },
    { reason: { message: expect.stringContaining("choked") } },
    { value: { ok: true } },
  ]);
});

test("a call without a key never looks one up", async () => {
  const real = memoryStore();
  const keys: string[] = [];
  const store: Store = {
    name: "watched",
    async open() {
      const connection = await real.open();
      const read: typeof connection.read = (query) => {
        keys.push(...query.keys);
        return connection.read(query);
      };
      return { ...connection, read };
    },
  };
  const engine = await openBank(store);
  await engine.apply(add, "a", 1);
  await engine.apply(add, "a", 1, { key: "k" });
  expect(keys).toEqual(["k"]);
});

describe.each(backends)("lost answers on $name", ({ create }) => {
  test.each([1, 2])("write %i of an action is recognised when it is sent again", async (lost) => {
    const pay = watchedPayment();
    let countdown = -1;
    const store = faultyStore(create(), ({ method }) =>
      method === "write" && --countdown === 0 ? "lose-answer" : undefined,
    );
    const engine = await openBank(store, [pay.action]);
    countdown = lost;
    expect(await engine.apply(pay.action, "a", 30)).toMatchObject({ ok: true, revision: 1, state: { balance: 70 } });
    expect(countdown).toBeLessThan(0);
    expect(pay.log).toEqual(["pay a"]);
    expect((await engine.history(Account, "a")).items).toHaveLength(2);
  });

  test("an outage that hides a write's fate throws its ref", async () => {
    let isDown = false;
    const engine = await openBank(
      faultyStore(create(), ({ method }) => (method === "write" && isDown ? "lose-answer" : undefined)),
    );
    isDown = true;
    const error = await engine.apply(add, "a", 1).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(EarnestError);
    expect(error).toMatchObject({ code: "store-unavailable", message: expect.stringContaining("may have happened") });
    expect(await engine.inspect(error.ref)).toMatchObject({ status: "committed" });
    expect(await engine.get(Account, "a")).toMatchObject({ revision: 1 });
  });
});

test("an engine that has an entity to itself stops reading it, and is not fooled when that ends", async () => {
  const store = memoryStore();
  let reads = 0;
  const counted = faultyStore(store, ({ method }) => void (method === "read" && reads++));
  const [engine, other] = [await openBank(counted, [], { clock: manualClock() }), await openBank(store)];
  const earnTrust = async () => {
    for (let call = 0; call < 110; call++) await engine.apply(add, "a", 0);
    reads = 0;
    const { revision } = unwrap(await engine.apply(add, "a", 0));
    expect(reads).toBe(0);
    return revision;
  };
  await earnTrust();
  await other.apply(add, "a", 50);
  expect(await engine.apply(add, "a", -150)).toMatchObject({ ok: true, state: { balance: 0 } });
  await earnTrust();
  await other.apply(add, "a", 7);
  expect(await engine.apply(add, "a", 1)).toMatchObject({ ok: true, state: { balance: 8 } });
  const revision = await earnTrust();
  await other.apply(add, "a", 1);
  expect(await engine.apply(add, "a", 1, { revision })).toMatchObject({
    error: { kind: "conflict", revision: revision + 1 },
  });
});
