import { later, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { faultyStore, manualClock } from "earnest-store/testing";
import { expect, test } from "vitest";
import { openEngine } from "../../support/engines.js";
import { Account, add } from "../../support/shop.js";

/** An engine whose last hundred creates had new ids, the calls that it makes on its store, and a second engine. */
async function afterNewIds() {
  const [shared, clock] = [memoryStore(), manualClock()];
  const calls: string[] = [];
  const errors: Error[] = [];
  const store = faultyStore(shared, ({ method }) => void calls.push(method));
  const engine = await openEngine({ store, clock, actions: [add], onError: (error) => errors.push(error) });
  await Promise.all(Array.from({ length: 100 }, (_, n) => engine.create(Account, `new-${n}`, { balance: 0 })));
  calls.length = 0;
  return { engine, calls, errors, clock, other: await openEngine({ store: shared, clock, actions: [add] }) };
}

test("while ids are new, a create writes without reading first", async () => {
  const { engine, calls } = await afterNewIds();
  expect(await engine.create(Account, "a", { balance: 1 })).toMatchObject({ ok: true, revision: 0 });
  expect(calls).toEqual(["write"]);
});

test("a create that takes a used id to be new changes nothing, and the next reads first", async () => {
  const { engine, calls, other } = await afterNewIds();
  unwrap(await other.create(Account, "a", { balance: 1 }));
  expect(await engine.create(Account, "a", { balance: 2 })).toMatchObject({ error: { kind: "exists" } });
  expect(await engine.get(Account, "a")).toMatchObject({ revision: 0, state: { balance: 1 } });

  calls.length = 0;
  unwrap(await engine.create(Account, "b", { balance: 1 }));
  expect(calls).toEqual(["read", "write"]);
});

test("a create that takes a removed id to be new continues its revisions", async () => {
  const { engine, other } = await afterNewIds();
  unwrap(await other.create(Account, "a", { balance: 1 }));
  unwrap(await other.remove(Account, "a"));
  expect(await engine.create(Account, "a", { balance: 2 })).toMatchObject({ ok: true, revision: 2 });
});

test("a repeated create gets its first outcome, although it takes its id to be new", async () => {
  const { engine, other } = await afterNewIds();
  const { ref } = unwrap(await other.create(Account, "a", { balance: 1 }, { key: "k" }));
  expect(await engine.create(Account, "a", { balance: 1 }, { key: "k" })).toMatchObject({ ok: true, ref });
});

/** The engine has also found a hundred entities as it left them, so it guesses at all that it has written. */
async function afterRightGuesses() {
  const made = await afterNewIds();
  const { engine, calls } = made;
  for (let n = 0; n < 100; n++) unwrap(await engine.apply(add, `new-${n}`, 1));
  calls.length = 0;
  unwrap(await engine.apply(add, "new-0", 1));
  expect(calls).toEqual(["write"]);
  return made;
}

test("a follow-up starts although another engine has changed the entity that this one remembers", async () => {
  const { engine, other, clock } = await afterRightGuesses();
  unwrap(await other.applyAll([add.on("new-1", 10), later(add.on("new-1", 100), { inMs: 10 })]));
  await clock.advance(10);
  expect((await engine.recover()).committed).toHaveLength(1);
  expect(await engine.get(Account, "new-1")).toMatchObject({ state: { balance: 111 } });
});

test("a follow-up that takes a used id to be new ends as refused", async () => {
  const { engine, other, clock } = await afterRightGuesses();
  unwrap(await other.applyAll([later(Account.create("a", { balance: 2 }), { inMs: 10 })]));
  unwrap(await other.create(Account, "a", { balance: 1 }));
  await clock.advance(10);
  expect((await engine.recover()).aborted).toHaveLength(1);
  expect((await engine.followUps()).items).toEqual([]);
});

test("a follow-up on a remembered entity is dropped if its key has been used since", async () => {
  const { engine, errors, other, clock } = await afterRightGuesses();
  unwrap(await other.applyAll([later(add.on("new-1", 100), { inMs: 10, key: "k" })]));
  unwrap(await other.apply(add, "new-2", 1, { key: "k" }));
  await clock.advance(10);
  await engine.recover();
  expect(errors).toMatchObject([{ code: "refused" }]);
  expect((await engine.followUps()).items).toEqual([]);
  expect(await engine.get(Account, "new-1")).toMatchObject({ state: { balance: 1 } });
});
