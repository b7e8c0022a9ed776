/** Runs the code of docs/bookings.md against the mistakes that the page warns of. */

import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { type AnyAction, type Engine, type Entity, type Outcome, type Quantity, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { manualClock } from "earnest-store/testing";
import { afterAll, beforeEach, expect, test, vi } from "vitest";
import { openEngine } from "../support/engines.js";
import { ROOT } from "../support/processes.js";
import { scratchPath } from "../support/scratch.js";
import { refOf, refusal } from "../support/shop.js";

type Answer = Outcome<{ ok: true; ref: string }>;
type Work = (engine: Engine) => Promise<unknown>;

interface Guide {
  Rooms: Quantity;
  Booking: Entity<{ status: string; declines: number }>;
  actions: AnyAction[];
  openNight(engine: Engine, night: string, rooms: number): Promise<Answer>;
  book(engine: Engine, id: string, stay: object, key: string): Promise<Answer>;
  giveUp(engine: Engine, id: string): Promise<Answer | undefined>;
  cancel(engine: Engine, id: string): Promise<string>;
  forget(engine: Engine, id: string): Promise<boolean>;
  crashAtEachWrite(actions: AnyAction[], run: Record<"setUp" | "send" | "check", Work>): Promise<void>;
}

const MINUTE_MS = 60_000;
const DAY_MS = 86_400_000;
const NIGHTS = ["double/2030-05-01", "double/2030-05-02"];

/** A payment's id is its idempotency key, so a repeated request makes no second one. */
class Provider {
  readonly payments = new Map<string, "open" | "succeeded" | "cancelled" | "declined">();
  readonly refunds = new Map<string, string>();
  isDown = false;
  declines = false;

  /** How many payments the hotel has had, and not refunded. */
  get kept(): number {
    return [...this.payments.values()].filter((status) => status === "succeeded").length - this.refunds.size;
  }

  approve(): void {
    for (const [id, status] of this.payments) if (status === "open") this.payments.set(id, "succeeded");
  }

  async startDeposit(_guest: string, id: string) {
    this.#connect();
    if (!this.payments.has(id)) this.payments.set(id, "open");
    return { id, url: `/pay/${id}` };
  }

  async chargeBalance(_guest: string, id: string) {
    this.#connect();
    if (!this.payments.has(id)) this.payments.set(id, this.declines ? "declined" : "succeeded");
    return { id, declined: this.payments.get(id) === "declined" };
  }

  async get(id: string) {
    this.#connect();
    return { succeeded: this.payments.get(id) === "succeeded" };
  }

  async cancel(id: string) {
    if ((await this.get(id)).succeeded) throw new Error("It has succeeded.");
    this.payments.set(id, "cancelled");
  }

  async refund(id: string, key: string) {
    this.#connect();
    this.refunds.set(key, id);
  }

  #connect(): void {
    if (this.isDown) throw new Error("503");
  }
}

function examplesOf(page: string): string[] {
  const text = readFileSync(join(ROOT, `docs/${page}.md`), "utf8");
  return [...text.matchAll(/^```ts\n(.*?)^```/gms)].map(([, code = ""]) => code);
}

async function load(blocks: readonly string[]): Promise<object> {
  const folder = scratchPath();
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, "page.mts"), blocks.join("\n"));
  return import(join(folder, "page.mts"));
}

let guide: Guide;
let provider: Provider;

function resetProvider(): void {
  provider = new Provider();
  vi.stubGlobal("provider", provider);
}

beforeEach(async () => {
  const crashing = examplesOf("testing").filter((code) => code.includes("function crashAtEachWrite"));
  guide ??= { ...(await load(examplesOf("bookings"))), ...(await load(crashing)) } as Guide;
  resetProvider();
});
afterAll(() => void vi.unstubAllGlobals());

async function openNights(engine: Engine): Promise<void> {
  for (const night of NIGHTS) await guide.openNight(engine, night, 2);
}

async function expectHotel(engine: Engine, status: string | undefined, available: number, kept: number, held = 0) {
  expect({
    status: (await engine.get(guide.Booking, "b"))?.state.status,
    rooms: (await engine.list(guide.Rooms)).items.map(({ state }) => state),
    kept: provider.kept,
  }).toEqual({ status, rooms: NIGHTS.map(() => ({ available, held })), kept });
}

async function openHotel(daysToArrival = 10) {
  const clock = manualClock();
  const engine = await openEngine({ store: memoryStore(), actions: guide.actions, clock, onError: () => {} });
  await openNights(engine);
  const stay = { guest: "ann", nights: NIGHTS, arrivalAt: clock.now() + daysToArrival * DAY_MS };
  const book = (key = "first") => guide.book(engine, "b", stay, key);
  const pass = async (ms: number, times = 1): Promise<void> => {
    for (let i = 0; i < times; i++) {
      await clock.advance(ms);
      await engine.recover();
    }
  };
  const confirm = async (key?: string): Promise<void> => {
    const ref = refOf(await book(key));
    provider.approve();
    unwrap(await engine.notify(ref, { type: "succeeded" }));
  };
  return { engine, clock, book, pass, confirm };
}

test("opening the rooms again adds none, even after a prune", async () => {
  const { engine, clock, pass } = await openHotel();
  await pass(DAY_MS);
  await engine.prune({ before: clock.now() });
  await openNights(engine);
  await expectHotel(engine, undefined, 2, 0);
});

test("a booking shows while its deposit waits, and cancelling it unpaid makes no rooms", async () => {
  const { engine, book, pass, confirm } = await openHotel();
  await book();
  await expectHotel(engine, "new", 1, 0, 1);
  expect(await guide.forget(engine, "b")).toBe(false);
  await pass(30 * MINUTE_MS);
  expect(await guide.cancel(engine, "b")).toBe("nothing-to-cancel");
  await expectHotel(engine, "new", 2, 0);
  await confirm("second");
  await expectHotel(engine, "confirmed", 1, 1);
});

test("a full night starts no payment", async () => {
  const { engine, book } = await openHotel();
  unwrap(await engine.applyAll([guide.Rooms.take("double/2030-05-02", 2)]));
  expect(await book()).toMatchObject({ error: { reason: "insufficient", id: "double/2030-05-02" } });
  expect(provider.payments.size).toBe(0);
});

test("a waiting deposit outlasts an outage of an hour", async () => {
  const { engine, book, pass } = await openHotel();
  await book();
  provider.approve();
  provider.isDown = true;
  await pass(MINUTE_MS / 2, 120);
  provider.isDown = false;
  await pass(MINUTE_MS);
  await expectHotel(engine, "confirmed", 1, 1);
});

test("giving up frees the rooms only once the provider has cancelled, and keeps a deposit that was paid", async () => {
  const { engine, clock, book, pass } = await openHotel();
  await book();
  provider.isDown = true;
  const [answer] = await Promise.all([guide.giveUp(engine, "b"), clock.advance(5_000)]);
  expect(answer).toMatchObject(refusal("in-doubt"));
  await expectHotel(engine, "new", 1, 0, 1);
  provider.isDown = false;
  await pass(MINUTE_MS);
  provider.approve();
  await expectHotel(engine, "new", 2, 0);

  await book("second");
  expect(await guide.giveUp(engine, "b")).toMatchObject(refusal("rejected"));
  await book("third");
  provider.approve();
  expect(await guide.giveUp(engine, "b")).toMatchObject({ ok: true });
  await expectHotel(engine, "confirmed", 1, 1);
});

test("a near arrival pays its balance at once, and cancelling twice refunds and frees once", async () => {
  const { engine, pass, confirm } = await openHotel(3);
  await confirm();
  await pass(0);
  await expectHotel(engine, "paid", 1, 2);
  expect(await guide.cancel(engine, "b")).toBe("cancelled");
  // This one meets the refund under way.
  await guide.cancel(engine, "b");
  await pass(1_000, 2);
  expect(await guide.cancel(engine, "b")).toBe("nothing-to-cancel");
  await expectHotel(engine, "cancelled", 2, 0);
});

test.each([
  [2, "paid", 1, 2],
  [3, "cancelled", 2, 0],
])("after %i declines of the balance, the booking is %s", async (declines, status, available, kept) => {
  const { engine, pass, confirm } = await openHotel(8);
  await confirm();
  provider.declines = true;
  await pass(DAY_MS, declines);
  provider.declines = false;
  await pass(DAY_MS, 2);
  await expectHotel(engine, status, available, kept);
  expect((await engine.get(guide.Booking, "b"))?.state.declines).toBe(declines);
});

test("a cancellation during a charge runs after it, and refunds it too", async () => {
  const { engine, pass, confirm } = await openHotel();
  await confirm();
  provider.isDown = true;
  await pass(3 * DAY_MS);
  expect(await guide.cancel(engine, "b")).toBe("queued");
  provider.isDown = false;
  await pass(MINUTE_MS, 3);
  await expectHotel(engine, "cancelled", 2, 0);
  expect(provider.refunds.size).toBe(2);
});

test("a booking is not erased while a charge or a refund is still to come", async () => {
  const { engine, pass, confirm } = await openHotel();
  await confirm();
  expect(await guide.forget(engine, "b")).toBe(false);
  provider.isDown = true;
  await guide.cancel(engine, "b");
  expect(await guide.forget(engine, "b")).toBe(false);
  provider.isDown = false;
  await pass(MINUTE_MS);
  expect(await guide.forget(engine, "b")).toBe(true);
  await expectHotel(engine, undefined, 2, 0);
});

test("booking, paying and cancelling survive a crash at each write", async () => {
  const stay = { guest: "ann", nights: NIGHTS, arrivalAt: Date.now() + 30 * DAY_MS };
  let runs = 0;
  await guide.crashAtEachWrite(guide.actions, {
    setUp(engine) {
      runs++;
      resetProvider();
      return openNights(engine);
    },
    async send(engine) {
      const ref = refOf(await guide.book(engine, "b", stay, "first"));
      provider.approve();
      await engine.notify(ref);
      await guide.cancel(engine, "b");
    },
    async check(engine) {
      await expectHotel(engine, "cancelled", 2, 0);
      expect([provider.payments.size, provider.refunds.size]).toEqual([1, 1]);
    },
  });
  expect(runs).toBeGreaterThan(2 * 8);
});
