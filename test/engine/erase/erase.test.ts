import {
  copyStore,
  createEngine,
  defineQuantity,
  EarnestError,
  type Engine,
  later,
  type Store,
  unwrap,
} from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { type Fault, faultyStore, manualClock } from "earnest-store/testing";
import { describe, expect, it } from "vitest";
import { adminOf } from "../../../src/admin/admin.js";
import { messageOf } from "../../../src/base/errors.js";
import { dump } from "../../../src/testing/conformance/kit.js";
import { altered, using } from "../../stores/connections.js";
import { backends } from "../../support/backends.js";
import { gate } from "../../support/engines.js";
import {
  actions,
  bill,
  byEmail,
  Club,
  crash,
  effects,
  everythingIn,
  HOUR_MS,
  invite,
  MARKER,
  openPeople,
  Person,
  recordEverything,
  setEmail,
  setNote,
} from "../../support/people.js";
import { refOf, refusal } from "../../support/shop.js";

function rowsIn(store: Store): Promise<string> {
  return using(store, async (connection) =>
    JSON.stringify([await dump(connection), await connection.entries?.scan({ from: "", to: "~", limit: 10_000 })]),
  );
}

async function problemsIn(engine: Engine): Promise<string[]> {
  return (await adminOf(engine).verify(() => {})).problems.map(({ message }) => message);
}

async function withAnn(store: Store = memoryStore(), options?: Parameters<typeof openPeople>[1]) {
  const engine = await openPeople(store, options);
  unwrap(await engine.create(Club, "c", { note: "" }));
  unwrap(await engine.create(Person, "ann", { email: MARKER }));
  return { store, engine };
}

/** Runs `meddle` once, when an erasure first overwrites rows that pass the test. */
function beforeOverwriting(store: Store, kind: "revisions" | "journals", meddle: () => Promise<unknown>): Store {
  let hasMeddled = false;
  return altered(store, (real) => ({
    async erase(rows) {
      if (!hasMeddled && rows[kind].length > 0) {
        hasMeddled = true;
        await meddle();
      }
      return (await real.erase?.(rows)) ?? [];
    },
  }));
}

describe.each(backends)("on $name", ({ create }) => {
  it("every kind of value leaves the rows and the answers, and others' values stay", async () => {
    const store = create();
    const engine = await openPeople(store);
    await recordEverything(engine, "ann");
    await recordEverything(engine, "bob", "bobs");
    unwrap(await engine.apply(invite, "c", "ann"));
    const kinds =
      "meta first second long staged plan plan-result plan-returned plan-rejection abort plan-info event plan-resumed plan-error parked-event verdict verdict-meta verdict-reason nested again cancelled refusal crash cancel-reason last ann";
    const before = await rowsIn(store);
    for (const kind of kinds.split(" ")) expect(before).toContain(`${MARKER}-${kind}`);
    const bobs = await engine.history(Person, "bob");

    expect(await engine.erase(Person, "ann")).toMatchObject({ ok: true, entities: 1, revisions: 7, followUps: 4 });
    const after = await rowsIn(store);
    expect(after).not.toContain(MARKER);
    for (const kept of [/bobs-/g, /kept-/g]) expect(after.match(kept)?.length).toBe(before.match(kept)?.length);
    expect(await everythingIn(engine)).not.toContain(MARKER);
    expect(await engine.history(Person, "bob")).toEqual(bobs);
    expect((await engine.find(byEmail, {})).items.map(({ id }) => id)).toEqual(["bob"]);
    expect(await problemsIn(engine)).toEqual([]);
    expect(await engine.erase(Person, ["ann"])).toEqual({
      ok: true,
      entities: 0,
      revisions: 0,
      transactions: 0,
      followUps: 0,
      lostSteps: [],
    });
  });

  it("a crash at any write is seen by verify, and the same call finishes the work", async () => {
    const model = memoryStore();
    const recorder = await openPeople(model);
    await recordEverything(recorder, "ann");
    await recorder.close();

    for (let crashAt = 1; ; crashAt++) {
      const store = create();
      await copyStore(model, store);
      const crashed = gate<"crashed">();
      let writes = 0;
      const inject = ({ method }: { method: string }): Fault | undefined => {
        if (method !== "write" || ++writes < crashAt) return undefined;
        crashed.open("crashed");
        return "crash-before";
      };
      const doomed = await createEngine({ store: faultyStore(store, inject), actions, recovery: false });
      if ((await Promise.race([doomed.erase(Person, "ann"), crashed.opened])) !== "crashed") {
        expect(crashAt).toBeGreaterThan(7);
        return doomed.close();
      }
      const engine = await openPeople(store);
      expect(await problemsIn(engine)).toEqual(crashAt === 1 ? [] : [expect.stringContaining("has not finished")]);
      unwrap(await engine.erase(Person, "ann"));
      expect(await rowsIn(store)).not.toContain(MARKER);
      expect(await problemsIn(engine)).toEqual([]);
      await engine.close();
    }
  }, 120_000);

  it("another engine that wrote the entity last neither shows it nor writes it back", async () => {
    const { store, engine: other } = await withAnn(create());
    for (let i = 0; i < 5; i++) unwrap(await other.apply(setEmail, "ann", MARKER));
    unwrap(await (await openPeople(store)).erase(Person, "ann"));
    expect(await other.apply(setEmail, "ann", MARKER)).toMatchObject(refusal("not-found"));
    expect(await everythingIn(other)).not.toContain(MARKER);
  });
});

it("history, inspect and the feed say what was erased, and a reader that was waiting sees the removal", async () => {
  const { engine } = await withAnn();
  const { ref } = unwrap(
    await engine.applyAll([setEmail.on("ann", MARKER), setNote.on("c", "kept")], { meta: MARKER }),
  );
  const feed = engine.changes({ entities: [Person] });
  await feed.next();
  const { cursor } = (await feed.next()).value ?? {};
  const next = feed.next();
  unwrap(await engine.erase(Person, "ann"));

  const gone = { state: undefined, erased: true };
  expect((await next).value).toMatchObject({ id: "ann", revision: 2, ...gone });
  expect((await engine.changes({ after: cursor, entities: [Person] }).next()).value).toMatchObject({ revision: 2 });
  expect((await engine.changes({ entities: [Person] }).next()).value).toMatchObject({ revision: 0, ...gone });
  expect((await engine.history(Person, "ann")).items).toMatchObject(
    ["create", "setEmail", "erase"].map((action) => ({ action, args: undefined, ...gone })),
  );
  const details = await engine.inspect(ref);
  expect(details).toMatchObject({ erased: true, meta: undefined, steps: [{ erased: true }, { args: "kept" }] });
  expect(details?.steps[1]).not.toHaveProperty("erased");
  expect((await engine.history(Club, "c")).items[1]).not.toHaveProperty("erased");
});

it("a repeat of an erased request does not run again, and another request is still refused its key", async () => {
  const { engine, store } = await withAnn();
  const requests = [
    () => engine.apply(bill, "ann", { text: MARKER, outcome: "done" }, { key: "paid" }),
    () => engine.apply(bill, "ann", { text: MARKER, outcome: "reject" }, { key: "declined" }),
    () => engine.applyAll([setEmail.on("ann", MARKER), setNote.on("c", "kept")], { key: "group" }),
    () => engine.create(Person, "bob", { email: MARKER }, { key: "made" }),
  ];
  const refs: string[] = [];
  for (const request of requests) refs.push(refOf(await request()));
  unwrap(await engine.erase(Person, ["ann", "bob"]));
  const effectCount = effects.length;

  expect(await Promise.all(requests.map((request) => request()))).toMatchObject([
    { ok: true, ref: refs[0], revision: 1, state: undefined, result: undefined, erased: true },
    refusal("rejected", { ref: refs[1], reason: undefined }),
    { ok: true, ref: refs[2], steps: [{ erased: true }, { state: { note: "kept" } }] },
    { ok: true, ref: refs[3], erased: true },
  ]);
  expect([effects.length, await engine.get(Person, "bob")]).toEqual([effectCount, undefined]);
  expect(await engine.create(Person, "cy", { email: "" }, { key: "made" })).toMatchObject(refusal("key-reused"));
  expect(await rowsIn(store)).not.toContain("fingerprint");
});

it("no follow-up brings the person back, even one whose origin was pruned, and others still run", async () => {
  const clock = manualClock(Date.now());
  const store = memoryStore();
  const engine = await openPeople(store, { clock });
  await recordEverything(engine, "ann");
  await engine.prune({ before: Infinity });
  unwrap(await engine.erase(Person, "ann"));
  expect(await rowsIn(store)).not.toContain(MARKER);
  await clock.advance(2 * HOUR_MS);
  await engine.recover();
  await engine.recover();

  expect([await engine.get(Person, "ann"), (await engine.followUps()).items]).toEqual([undefined, []]);
  expect((await engine.get(Club, "c"))?.state).toEqual({ note: "kept-outer" });
  expect(await engine.create(Person, "ann", { email: "" }, { key: "ann:scheduled" })).toMatchObject(refusal("aborted"));
  expect(await problemsIn(engine)).toEqual([]);
});

it("steps on other entities that go with a follow-up are named, once, and those that still run are not", async () => {
  const { engine } = await withAnn();
  unwrap(await engine.create(Person, "bob", { email: "" }));
  const both = (note: string) => [setEmail.on("ann", MARKER), setEmail.on("bob", note)];
  unwrap(
    await engine.applyAll([
      later([Person.remove("ann"), defineQuantity("stock").add("r", 5), later(setNote.on("c", "inner"))], {
        key: "a",
        inMs: HOUR_MS,
      }),
      later([setNote.on("c", "runs"), later(both("nested"))], { key: "b", inMs: HOUR_MS }),
      later(setEmail.on("ann", MARKER), { key: "c", inMs: HOUR_MS }),
    ]),
  );
  const foreseen = await adminOf(engine).stepsLostByErasing("person", ["ann"], new AbortController().signal);
  expect(foreseen).toEqual([
    { key: "a", entity: "stock", id: "r", action: "add", args: 5 },
    { key: "a", entity: "club", id: "c", action: "setNote", args: "inner" },
    { key: "b", entity: "person", id: "bob", action: "setEmail", args: "nested" },
  ]);
  const { lostSteps } = unwrap(await engine.erase(Person, "ann"));
  expect(lostSteps.toSorted((a, b) => a.key.localeCompare(b.key))).toEqual(foreseen);
  expect(await engine.erase(Person, "ann")).toMatchObject({ lostSteps: [] });
});

it("a cancelled effect on the erased entity is named without its arguments, and a dry run foretells it", async () => {
  const { engine } = await withAnn();
  const refund = bill.on("ann", { text: MARKER, outcome: "done" });
  const held = await engine.prepareAll([
    later([setEmail.on("ann", MARKER), refund], { key: "a", inMs: HOUR_MS }),
    later([setNote.on("c", "runs"), later(refund)], { key: "b", inMs: HOUR_MS }),
  ]);
  expect(await engine.erase(Person, "ann", { dryRun: true, waitMs: 0 })).toMatchObject(refusal("pending"));
  unwrap(await engine.commit(unwrap(held).ref));

  const lost = ["a", "b"].map((key) => ({ key, entity: "person", id: "ann", action: "bill", erased: true }));
  const before = [await engine.get(Person, "ann"), await engine.followUps()];
  expect(await engine.erase(Person, "ann", { dryRun: true })).toMatchObject({ entities: 0, lostSteps: lost });
  expect([await engine.get(Person, "ann"), await engine.followUps()]).toEqual(before);
  expect(await problemsIn(engine)).toEqual([]);
  await expect(engine.erase(Person, "ann", { dryRun: "yes" as never })).rejects.toThrow("dryRun must be true or false");
  const { lostSteps } = unwrap(await engine.erase(Person, "ann"));
  expect(lostSteps.toSorted((a, b) => a.key.localeCompare(b.key))).toEqual(lost);
});

it.each(["throws", "is pending"])(
  "a call that has cancelled steps on other entities, and %s, names them",
  async (end) => {
    const { engine: other, store } = await withAnn();
    unwrap(await other.applyAll([later([Person.remove("ann"), setNote.on("c", "x")], { key: "k", inMs: HOUR_MS })]));
    const meddle = async (): Promise<void> => {
      if (end === "throws") throw new EarnestError("store-full", "The disk is full.");
      unwrap(await other.prepareAll([later(Person.create("ann", { email: "" }))]));
    };
    const engine = await openPeople(beforeOverwriting(store, "revisions", meddle));
    const message = await engine
      .erase(Person, "ann", { waitMs: 0 })
      .then((outcome) => outcome.ok || outcome.error.message, messageOf);
    expect(message).toMatch(/will never run: setNote on club 'c' in 'k'/);
  },
);

it("the reason for cancelling a follow-up goes, also if only a nested one was about the entity", async () => {
  const { engine, store } = await withAnn();
  const nested = later(setEmail.on("ann", MARKER));
  unwrap(await engine.applyAll([later([setNote.on("c", ""), nested], { key: "k", inMs: HOUR_MS })]));
  unwrap(await engine.abort({ key: "k" }, MARKER));
  unwrap(await engine.erase(Person, "ann"));
  expect(await rowsIn(store)).not.toContain(MARKER);
});

it("a follow-up that needs attention goes with its mark, and so does an index's report of a failure", async () => {
  const clock = manualClock(Date.now());
  const { engine, store } = await withAnn(memoryStore(), { clock });
  unwrap(await engine.applyAll([setEmail.on("ann", `${MARKER}-unindexable`), later(crash.on("ann", MARKER))]));
  await engine.find(byEmail, {});
  for (let i = 0; i < 10; i++) await clock.advance(HOUR_MS).then(() => engine.recover());
  expect((await engine.followUps()).items).toMatchObject([{ needsAttention: true }]);
  unwrap(await engine.erase(Person, "ann"));
  expect(await rowsIn(store)).not.toMatch(/SECRET|stuck-follow-up/);
});

it.each([
  ["holds one of the entities", () => [setEmail.on("ann", MARKER)], /is held by/],
  ["is about to create one", () => [Person.create("bob", { email: MARKER })], /is held by/],
  ["has a follow-up for one", () => [later([later(setEmail.on("ann", MARKER))])], /will schedule a follow-up/],
])("it is pending, and changes nothing, while a transaction %s", async (_, steps, message) => {
  const { engine, store } = await withAnn();
  const { ref } = unwrap(await engine.prepareAll(steps()));
  const before = await rowsIn(store);
  const pending = refusal("pending", { ref, message: expect.stringMatching(message) });
  expect(await engine.erase(Person, ["ann", "bob"], { waitMs: 0 })).toMatchObject(pending);
  expect(await rowsIn(store)).toBe(before);

  const erasing = engine.erase(Person, ["ann", "bob"]);
  unwrap(await engine.commit(ref));
  unwrap(await erasing);
  expect(await rowsIn(store)).not.toContain(MARKER);
});

it("another entity's hold is left alone, although it has the key of a follow-up that goes", async () => {
  const { engine, store } = await withAnn();
  unwrap(await engine.applyAll([later(setEmail.on("ann", MARKER), { key: "shared", inMs: HOUR_MS })]));
  const { ref } = unwrap(await engine.prepare(setNote, "c", "kept", { key: "shared" }));
  unwrap(await engine.erase(Person, "ann"));
  expect(await rowsIn(store)).not.toContain(MARKER);
  expect(await engine.commit(ref)).toMatchObject({ ok: true, state: { note: "kept" } });
});

it("an expired hold is no obstacle", async () => {
  const clock = manualClock(Date.now());
  const { engine, store } = await withAnn(memoryStore(), { clock });
  unwrap(await engine.prepare(setEmail, "ann", MARKER, { ttlMs: 10 }));
  await clock.advance(20);
  unwrap(await engine.erase(Person, "ann", { waitMs: 0 }));
  expect(await rowsIn(store)).not.toContain(MARKER);
});

it("ids that were removed, only ever aborted, never used or oddly spelt are erased without a new revision", async () => {
  const { engine, store } = await withAnn();
  const odd = ['a"b', "a\\", "\u0001é😀"];
  unwrap(await engine.remove(Person, "ann"));
  for (const id of odd) await engine.abort(refOf(await engine.prepareAll([Person.create(id, { email: MARKER })])));
  unwrap(await engine.applyAll([Person.create('a"c', { email: "kept" }), Club.create("ann", { note: "kept" })]));

  expect(await engine.erase(Person, ["ann", "nobody", ...odd, "ann"])).toMatchObject({
    entities: 0,
    revisions: 2,
    transactions: 5,
  });
  expect(await rowsIn(store)).not.toContain(MARKER);
  expect((await engine.history(Person, "ann")).items).toMatchObject([{ erased: true }, { erased: true }]);
  expect([(await engine.get(Person, 'a"c'))?.state, (await engine.get(Club, "ann"))?.state]).toEqual([
    { email: "kept" },
    { note: "kept" },
  ]);
  expect(await problemsIn(engine)).toEqual([]);
});

it("many ids and a long history take one pass over the transactions", async () => {
  const { engine: writer, store } = await withAnn();
  const ids = Array.from({ length: 300 }, (_, i) => `p${i}`);
  await Promise.all(ids.map((id) => writer.create(Person, id, { email: MARKER })));
  await Promise.all(Array.from({ length: 600 }, () => writer.apply(setEmail, "ann", MARKER)));
  let rowsRead = 0;
  const counting = altered(store, (real) => ({
    async transactions(query) {
      const rows = await real.transactions(query);
      rowsRead += rows.length;
      return rows;
    },
  }));
  const erased = await (await openPeople(counting)).erase(Person, ["ann", ...ids]);
  expect(erased).toMatchObject({ entities: 301, revisions: 901, transactions: 1_202 });
  // One more read finds where the pass ends.
  expect(rowsRead).toBe((await adminOf(writer).countTransactions()) + 1);
  expect(await rowsIn(store)).not.toContain(MARKER);
});

it("writers that race with it leave nothing behind, and two erasures of one id both succeed", async () => {
  const { engine, store } = await withAnn();
  const other = await openPeople(store);
  const write = async (writer: Engine): Promise<void> => {
    while (
      await writer
        .apply(bill, "ann", { text: MARKER, outcome: "reject" })
        .then((answer) => answer.ok || answer.error.kind !== "not-found")
    ) {
      await writer.apply(setEmail, "ann", MARKER);
    }
  };
  const writing = Promise.all([write(engine), write(other)]);
  const options = { waitMs: 60_000 };
  expect(await Promise.all([engine.erase(Person, "ann", options), other.erase(Person, "ann", options)])).toMatchObject([
    { ok: true },
    { ok: true },
  ]);
  await writing;
  expect(await rowsIn(store)).not.toContain(MARKER);
  expect(await problemsIn(engine)).toEqual([]);
});

it("an entity that is created again while it is being erased is a new one, and keeps its values and follow-ups", async () => {
  const { engine: other, store } = await withAnn();
  const again = async (): Promise<void> => {
    const reminder = later(setEmail.on("ann", "newer"), { inMs: HOUR_MS });
    unwrap(await other.applyAll([Person.create("ann", { email: "new" }), reminder], { meta: "new" }));
    await other.find(byEmail, {});
  };
  const engine = await openPeople(beforeOverwriting(store, "revisions", again));
  unwrap(await engine.erase(Person, "ann"));

  expect(await rowsIn(store)).not.toContain(MARKER);
  expect((await engine.history(Person, "ann")).items[2]).toMatchObject({ state: { email: "new" }, meta: "new" });
  expect((await engine.followUps()).items).toMatchObject([{ steps: [{ args: "newer" }] }]);
  expect((await engine.find(byEmail, { prefix: ["new"] })).items).toHaveLength(1);
  expect(await problemsIn(engine)).toEqual([]);
});

it.each(["is still scheduled", "has created the entity again"])(
  "a follow-up that slipped past the scan, and %s, is caught",
  async (fate) => {
    const { engine: other, store } = await withAnn();
    const slip = async (): Promise<void> => {
      unwrap(await other.applyAll([later(Person.create("ann", { email: MARKER }))]));
      if (fate === "is still scheduled") return;
      await other.recover();
      expect(await other.get(Person, "ann")).toBeDefined();
    };
    unwrap(await (await openPeople(beforeOverwriting(store, "revisions", slip))).erase(Person, "ann"));
    expect(await rowsIn(store)).not.toContain(MARKER);
  },
);

it("a resource that is ended during or after an erasure brings no value back", async () => {
  const clock = manualClock(Date.now());
  let failures = 0;
  const duringFinish = { run: async (): Promise<unknown> => undefined };
  const finish = async (): Promise<void> => {
    await duringFinish.run();
    if (failures < Infinity) throw new Error(`${MARKER} ${failures++}`);
  };
  const resource = { name: "ledger", finish, abort: () => {} };
  const { engine, store } = await withAnn(memoryStore(), { clock, resources: [resource] });
  await engine.transaction(async (tx) => {
    tx.join({ ...resource, vote: () => {} });
    await tx.apply(setEmail, "ann", MARKER);
  });
  const recover = () => clock.advance(HOUR_MS).then(() => engine.recover());

  // Recovery writes the journal between the erasure's read and its write.
  unwrap(await (await openPeople(beforeOverwriting(store, "journals", recover), { clock })).erase(Person, "ann"));
  await recover();
  expect([failures, await rowsIn(store)]).toEqual([3, expect.not.stringContaining(MARKER)]);

  // Recovery has read the journal before the erasure, and writes after it.
  unwrap(await engine.create(Person, "bob", { email: MARKER }));
  await engine.transaction(async (tx) => {
    tx.join({ ...resource, vote: () => {} });
    await tx.apply(setEmail, "bob", MARKER);
  });
  duringFinish.run = () => engine.erase(Person, "bob");
  await recover();
  expect(await rowsIn(store)).not.toContain(MARKER);
  failures = Infinity;
  await recover();
  expect((await engine.transactions()).items.flatMap(({ resources }) => resources)).toMatchObject([
    { ended: true },
    { ended: true },
  ]);
});

it("an erased store can be pruned and copied, also by a copy that began before", async () => {
  const [source, target] = [memoryStore(), memoryStore()];
  const engine = await openPeople(source);
  await recordEverything(engine, "ann");
  const onProgress = ({ phase }: { phase: string }): void => {
    if (phase === "verifying") throw new Error("stopped");
  };
  await expect(copyStore(source, target, { onProgress })).rejects.toThrow("stopped");
  unwrap(await engine.erase(Person, "ann"));
  await copyStore(source, target);
  expect(await rowsIn(target)).not.toContain(MARKER);

  const copy = await openPeople(target);
  await copy.prune({ before: Infinity });
  expect((await copy.history(Person, "ann")).items).toMatchObject([{ revision: 7, erased: true }]);
  expect(await copy.create(Person, "ann", { email: "" })).toMatchObject({ revision: 8 });
  expect(await problemsIn(copy)).toEqual([]);
});

it("mistakes are named, and change nothing", async () => {
  const { engine, store } = await withAnn();
  const before = await rowsIn(store);
  await expect(engine.erase(Person, ["ann", ""])).rejects.toThrow("An id must be a string that is not empty");
  await expect(engine.erase(Person, undefined as never)).rejects.toThrow("An id must be");
  await expect(engine.erase("person" as never, "ann")).rejects.toThrow("Expected an entity");
  await expect(engine.erase(defineQuantity("stock") as never, "a")).rejects.toThrow(
    "a quantity, which cannot be erased",
  );
  await expect(engine.erase(Person, "ann", { compact: 0 as never })).rejects.toThrow("compact must be");
  await expect(engine.erase(Person, "ann", { key: "k" } as never)).rejects.toThrow("key");
  await expect(engine.erase(Person, "ann", { signal: AbortSignal.abort("no") })).rejects.toBe("no");
  const older: Store = { name: "older", open: async () => Object.assign(await store.open(), { erase: undefined }) };
  await expect((await openPeople(older)).erase(Person, "ann")).rejects.toThrow("This store cannot erase");
  expect(await engine.erase(Person, [])).toMatchObject({ ok: true, entities: 0 });
  expect(await rowsIn(store)).toBe(before);
});
