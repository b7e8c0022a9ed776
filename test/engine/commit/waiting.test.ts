import { type AnyAction, type EngineOptions, finishOnly, unwrap, wait } from "earnest-store";
import { manualClock } from "earnest-store/testing";
import { describe, expect, test } from "vitest";
import { backends } from "../../support/backends.js";
import { slowPayment } from "../../support/bank.js";
import { gate } from "../../support/engines.js";
import { Account, add, fail, never, openBank, refOf, refusal, watchedPayment } from "../../support/shop.js";

const realTimer = (ms: number, callback: () => void) => {
  const timer = setTimeout(callback, ms);
  return () => clearTimeout(timer);
};
const DAY_MS = 86_400_000;
const START = 1_800_000_000_000;
const waitingUntil = (until: number) => ({ waiting: { info: { url: "/3ds" }, until } });
const WAITING = refusal("in-doubt", waitingUntil(START + DAY_MS));

test("wait refuses options in the place of its info", () => {
  expect(() => wait({ withinMs: 1_000 })).toThrow("after the info");
});

describe.each(backends)("on $name", ({ create }) => {
  async function open(pay = slowPayment(), more: AnyAction[] = []) {
    const [store, clock, errors] = [create(), manualClock(START), [] as Error[]];
    const join = (options: Partial<EngineOptions> = {}, actions = [pay.action, ...more]) =>
      openBank(store, actions, { clock, onError: (error) => errors.push(error), ...options });
    const engine = await join();
    const pass = async (ms: number) => {
      await clock.advance(ms);
      return engine.recover();
    };
    const journalOf = async (ref: string) => {
      const connection = await store.open();
      const { refs } = await connection.read({ entities: [], refs: [ref], keys: [] }).finally(() => connection.close());
      return `${refs[0]?.parts}${refs[0]?.journal}`;
    };
    return { engine, join, clock, pass, pay, errors, journalOf };
  }

  describe("a step that waits", () => {
    test("keeps its hold, and says so at once to its caller, to repeats and to readers", async () => {
      const { engine, pay } = await open();
      const outcome = await engine.apply(pay.action, "a", 30, { key: "k" });
      const ref = refOf(outcome);
      for (const answer of [outcome, await engine.apply(pay.action, "a", 30, { key: "k" }), await engine.commit(ref)]) {
        expect(answer).toMatchObject(WAITING);
      }
      const waiting = { status: "committing", ...waitingUntil(START + DAY_MS) };
      expect((await engine.get(Account, "a"))?.pending).toMatchObject(waiting);
      expect(await engine.inspect(ref)).toMatchObject({ ...waiting, dueAt: START + 10_000, error: undefined });
      expect((await engine.transactions({ status: "committing" })).items).toMatchObject([{ ref }]);
      expect(await engine.abort(ref)).toMatchObject(refusal("too-late", { status: "committing" }));
      const other = await engine.apply(add, "a", 1, { waitMs: 0 });
      expect(other).toMatchObject(refusal("pending"));
      expect(other).not.toHaveProperty("error.waiting");
      expect([pay.log, pay.resumes]).toEqual([["commit"], []]);
    });

    test("is checked after 10 s, and then half as often each time, down to hourly, without growing its journal", async () => {
      const { engine, pass, pay, journalOf } = await open();
      const ref = refOf(await engine.apply(pay.action, "a", 30));
      const journal = await journalOf(ref);
      for (const seconds of [10, 20, 40, 80, 160, 320, 640, 1_280, 2_560, 3_600, 3_600]) {
        const checks = pay.resumes.length;
        await pass(seconds * 1_000 - 1);
        expect(pay.resumes).toHaveLength(checks);
        expect(Object.values(await pass(1)).flat()).toEqual([]);
        expect(pay.resumes.slice(checks)).toEqual([{ event: undefined, overdue: false, attempt: 1 }]);
      }
      expect(await journalOf(ref)).toBe(journal);
      pay.status = "paid";
      expect((await pass(3_600_000)).committed).toEqual([ref]);
      expect(await engine.inspect(ref)).toMatchObject({ attempts: 1, steps: [{ result: "charge" }] });
      expect(pay.log).toEqual(["commit"]);
    });

    test("leaves no trace of a check whatever the length of its journal", async () => {
      const long = Account.action("long", {
        prepare: (_state, length: number) => length,
        commit: (_state, length) => wait("x".repeat(length), { checkEveryMs: 1 }),
        resume: (_state, _length, { info }) => wait(info),
      });
      const { engine, pass, journalOf } = await open(slowPayment(), [long]);
      const refs = [];
      for (let length = 1_500; length < 2_000; length += 25) {
        unwrap(await engine.create(Account, `${length}`, { balance: 0 }));
        refs.push(refOf(await engine.apply(long, `${length}`, length)));
      }
      const journals = await Promise.all(refs.map(journalOf));
      await pass(1);
      expect(await Promise.all(refs.map(journalOf))).toEqual(journals);
    });

    test("is overdue at its deadline, and can then be rejected", async () => {
      const { engine, pass, pay } = await open(slowPayment({ withinMs: 500, checkEveryMs: 300 }));
      const ref = refOf(await engine.apply(pay.action, "a", 30));
      await pass(300);
      expect((await pass(200)).aborted).toEqual([ref]);
      expect(pay.resumes.map(({ overdue }) => overdue)).toEqual([false, true]);
      expect(await engine.commit(ref)).toMatchObject(refusal("rejected", { reason: "abandoned" }));
    });

    test("parks if it waits on past its deadline, unless it gives a new one", async () => {
      const { engine, pass, pay, errors } = await open(slowPayment({ withinMs: 500 }));
      const ref = refOf(await engine.apply(pay.action, "a", 30));
      pay.onResume = () => wait({ url: "/3ds" }, { withinMs: 700 });
      await pass(500);
      expect(await engine.inspect(ref)).toMatchObject(waitingUntil(START + 1_200));
      pay.onResume = () => wait({ url: "/3ds" });
      expect((await pass(700)).parked).toEqual([ref]);
      expect(errors).toMatchObject([{ code: "parked", message: expect.stringContaining("deadline") }]);
      pay.onResume = () => undefined;
      expect(await engine.resolve(ref, { as: "retry" })).toMatchObject({ status: "aborted" });
      expect(pay.log).toEqual(["commit"]);
    });

    test("may have neither deadline nor checks", async () => {
      const { engine, pass, pay } = await open(slowPayment({ withinMs: Infinity, checkEveryMs: Infinity }));
      const ref = refOf(await engine.apply(pay.action, "a", 30));
      await pass(1_000 * DAY_MS);
      expect(await engine.inspect(ref)).toMatchObject({ ...waitingUntil(Infinity), dueAt: undefined });
      pay.status = "paid";
      expect(await engine.notify(ref)).toMatchObject({ ok: true });
      expect(pay.resumes).toHaveLength(1);
    });

    test("counts the throws of resume afresh for each wake", async () => {
      const { engine, pass, pay } = await open(slowPayment({ checkEveryMs: 100, retry: { attempts: 2, delayMs: 10 } }));
      const ref = refOf(await engine.apply(pay.action, "a", 30));
      pay.onResume = () => pay.resumes.length % 2 === 1 && fail();
      for (const ms of [100, 10, 100, 10]) await pass(ms);
      expect(pay.resumes.map(({ attempt }) => attempt)).toEqual([1, 2, 1, 2]);
      pay.onResume = () => fail();
      await pass(100);
      expect((await pass(10)).parked).toEqual([ref]);
    });

    test("parks with its info if the action has no resume, and is an orphan where a deploy lacks one", async () => {
      const hasty = Account.action("hasty", { prepare() {}, commit: () => wait("pi_1") });
      const { engine, join, clock, pay } = await open(slowPayment(), [hasty]);
      const details = await engine.inspect(refOf(await engine.apply(hasty, "b")));
      expect(details).toMatchObject({
        status: "parked",
        steps: [{ result: "pi_1" }],
        error: expect.stringContaining("no resume"),
      });

      const ref = refOf(await engine.apply(pay.action, "a", 30));
      const older = watchedPayment();
      await clock.advance(10_000);
      expect((await (await join({}, [older.action])).recover()).orphaned).toEqual([ref]);
      expect(older.log).toEqual([]);
    });

    test("holds up the rest of its group, and is undone with its info and result", async () => {
      const decline = watchedPayment({ name: "decline" });
      decline.onCommit = () => "decline";
      const { engine, pay } = await open(slowPayment(), [decline.action]);
      expect(await engine.applyAll([pay.action.on("a", 30), add.on("a", 1), decline.action.on("b", 1)])).toMatchObject(
        WAITING,
      );
      expect(decline.log).toEqual([]);
      pay.status = "paid";
      expect(await engine.notify(pay.key)).toMatchObject(refusal("rejected", { step: 2 }));
      expect(pay.log).toEqual(["commit", "undo /3ds charge"]);
    });

    test("keeps the hooks and participants of a unit of work until it has ended", async () => {
      const { engine, pay } = await open();
      const heard: string[] = [];
      const outcome = await engine.transaction(async (unit) => {
        await unit.apply(pay.action, "a", 30);
        await unit.join(finishOnly(() => heard.push("finish")));
        unit.afterCommit((committed) => heard.push(`committed ${committed}`));
      });
      await engine.recover();
      expect([outcome, heard]).toMatchObject([WAITING, []]);
      pay.status = "paid";
      unwrap(await engine.notify(pay.key));
      await engine.recover();
      expect(heard).toEqual(["finish", "committed true"]);
    });
  });

  describe("notify", () => {
    test("hands each event to resume, in any process, and after the end gives the first outcome", async () => {
      const { engine, join, pay } = await open();
      const ref = refOf(await engine.apply(pay.action, "a", 30));
      const other = await join();
      expect(await other.notify(pay.key, { type: "failed" })).toMatchObject(WAITING);
      pay.status = "paid";
      for (const target of [`${pay.key}-intent`, pay.key, ` ${ref.toLowerCase()}`]) {
        expect(await other.notify(target, { at: new Date(1) })).toMatchObject({
          ok: true,
          ref,
          state: { balance: 70 },
        });
      }
      expect(pay.resumes.map(({ event }) => event)).toEqual([{ type: "failed" }, { at: new Date(1) }]);
      expect((await engine.inspect(ref))?.events).toHaveLength(2);
    });

    test.each(["commit", "resume"])(
      "waits for a running %s without fencing it out, or answers pending",
      async (phase) => {
        const { engine, join, pay } = await open();
        const [other, running] = [await join({ clock: { ...manualClock(START), after: realTimer } }), gate()];
        if (phase === "commit") pay.onCommit = () => running.opened;
        const calls: Promise<unknown>[] = [engine.apply(pay.action, "a", 30)];
        if (phase === "resume") {
          await calls[0];
          pay.onResume = () => running.opened;
          calls.push(engine.notify(pay.key, "first"));
        }
        await expect.poll(() => (phase === "commit" ? pay.log : pay.resumes)).toHaveLength(1);
        expect(await other.notify(pay.key, "dropped", { waitMs: 0 })).toMatchObject(refusal("pending"));
        pay.status = "paid";
        const notified = other.notify(pay.key, "early");
        running.open();
        expect(await notified).toMatchObject({ ok: true });
        await Promise.all(calls);
        expect(pay.resumes.map(({ event }) => event)).toEqual(phase === "commit" ? ["early"] : ["first", "early"]);
        expect(pay.log).toEqual(["commit"]);
      },
    );

    test("stores an event that outlives the process which was to handle it", async () => {
      const { engine, join, pass, pay } = await open();
      const ref = refOf(await engine.apply(pay.action, "a", 30));
      pay.onResume = never;
      (await join({ clock: manualClock(START) })).notify(pay.key, "paid").catch(() => {});
      await expect.poll(() => pay.resumes).toHaveLength(1);
      Object.assign(pay, { status: "paid", onResume() {} });
      expect((await pass(30_000)).committed).toEqual([ref]);
      expect(pay.resumes.map(({ event }) => event)).toEqual(["paid", "paid"]);
    });

    test("in a process that lacks the action stores the events, for one that has it", async () => {
      const { engine, join, pay } = await open();
      await engine.apply(pay.action, "a", 30);
      const bare = await join({}, []);
      for (const event of [1, 2]) expect(await bare.notify(pay.key, event)).toMatchObject(WAITING);
      await engine.recover();
      expect(pay.resumes.map(({ event }) => event)).toEqual([1, 2]);
    });

    test("keeps an event for a step that is being retried, until commit has said wait", async () => {
      const { engine, pass, pay } = await open();
      pay.onCommit = () => pay.log.length === 1 && fail();
      const ref = refOf(await engine.apply(pay.action, "a", 30, { waitMs: 0 }));
      expect(await engine.notify(pay.key, "early", { waitMs: 0 })).toMatchObject(refusal("in-doubt"));
      pay.status = "paid";
      expect((await pass(100)).committed).toEqual([ref]);
      expect(pay.resumes).toMatchObject([{ event: "early" }]);
    });

    test("keeps an event for a parked step, so that a verdict given without it is refused", async () => {
      const { engine, pay } = await open();
      const ref = refOf(await engine.apply(pay.action, "a", 30));
      unwrap(await engine.park(ref));
      const seen = (await engine.inspect(ref))?.timeline.length;
      expect(await engine.notify(pay.key, "paid")).toMatchObject(refusal("in-doubt"));
      const details = await engine.inspect(ref);
      expect(details).toMatchObject({
        status: "parked",
        events: [{ step: 0, event: "paid" }],
        steps: [{ info: { url: "/3ds" } }],
      });
      expect(await engine.resolve(ref, { as: "failed" }, { seen })).toMatchObject(refusal("too-late"));
      unwrap(await engine.resolve(ref, { as: "retry" }, { seen: details?.timeline.length }));
      expect(pay.resumes).toMatchObject([{ event: "paid" }]);
    });

    test("never gives one step's event to another, and never commits a hold", async () => {
      const second = slowPayment({ name: "second" });
      const { engine, pay } = await open(slowPayment(), [second.action]);
      const { ref } = unwrap(await engine.prepareAll([pay.action.on("a", 30), second.action.on("b", 1)]));
      expect(await engine.notify(ref, "hold")).toMatchObject(refusal("pending"));
      expect(pay.log).toEqual([]);
      await engine.commit(ref);
      pay.status = "paid";
      for (let copy = 0; copy < 2; copy++) expect(await engine.notify(pay.key, "first")).toMatchObject(WAITING);
      expect([pay.resumes.length, second.resumes]).toEqual([1, []]);
      for (const target of [`${ref}-2`, "evt_1", ""])
        expect(await engine.notify(target)).toMatchObject(refusal("not-found"));
    });
  });

  describe("extend", () => {
    test("makes a hold last from now, for everyone", async () => {
      const { engine, clock, pass } = await open();
      const { ref } = unwrap(await engine.prepare(add, "a", 1, { ttlMs: 100, key: "k" }));
      await clock.advance(99);
      const expiresAt = START + 599;
      expect(await engine.extend(ref, { ttlMs: 500 })).toEqual({ ok: true, ref, expiresAt });
      await pass(499);
      expect((await engine.get(Account, "a"))?.pending).toMatchObject({ expiresAt });
      expect(await engine.prepare(add, "a", 1, { key: "k" })).toMatchObject({ ok: true, expiresAt });
      expect(await engine.extend(ref, { ttlMs: Infinity })).toMatchObject({ expiresAt: Infinity });
      await pass(DAY_MS);
      unwrap(await engine.commit(ref));
      expect(await engine.extend(ref, { ttlMs: 1 })).toMatchObject(refusal("too-late"));
    });

    test("cannot revive a hold, and needs a time", async () => {
      const { engine, clock } = await open();
      const { ref } = unwrap(await engine.prepare(add, "a", 1, { ttlMs: 100 }));
      await expect(engine.extend(ref, {} as never)).rejects.toMatchObject({ code: "invalid-argument" });
      await clock.advance(100);
      expect(await engine.extend(ref, { ttlMs: 500 })).toMatchObject(refusal("expired"));
    });
  });
});
