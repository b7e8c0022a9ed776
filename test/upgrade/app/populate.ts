/** Leaves a store with everything that a version can write, settled and not. */

import assert from "node:assert/strict";
import { defineEntity, type Engine, type Participant, unwrap } from "earnest-store";
import { runJournal } from "earnest-store/runs";
import { faultyStore, type ManualClock, manualClock } from "earnest-store/testing";
import { Box, Order, openEngine, pay } from "./model.js";
import { provider, warehouse } from "./provider.js";
import { REQUESTS, type RequestName, send } from "./requests.js";
import { store } from "./settings.js";
import { type Cursors, markFeed, readFeed, VALUE_DATE } from "./survey.js";
import { VALUES } from "./values.js";

type Story = (engine: Engine, name: RequestName, clock: ManualClock) => Promise<unknown>;

/** What happens to the requests that are not simply sent. */
const STORIES: Partial<Record<RequestName, Story>> = {
  async expired(engine, name, clock) {
    unwrap(await send(engine, name));
    await clock.advance(2);
    await engine.recover();
  },
  aborted: async (engine, name) => unwrap(await engine.abort(unwrap(await send(engine, name)).ref, VALUES)),
  spentKey: async (engine, key) => unwrap(await engine.abort({ key })),
  threwLate: (engine, name) => assert.rejects(send(engine, name), /A mistake in an update/),
  resolvedDone: resolved({ as: "done", state: { paid: 100 }, result: VALUES }),
  resolvedFailed: resolved({ as: "failed", reason: VALUES }),
  left: resolved({ as: "failed" }),
  parkedTwice: resolved({ as: "retry" }),
  crashed: (_engine, name, clock) => dieBeforeCommitting(clock, (doomed) => send(doomed, name)),
  async withdrawn(_engine, name, clock) {
    let closed: Promise<void> | undefined;
    // The engine stops while it is writing the attempt, so the effect never starts.
    const closing = faultyStore(store, async ({ method }) => {
      if (method === "write") closed ??= engine.close({ graceMs: 0 });
      await new Promise(setImmediate);
      return undefined;
    });
    const engine: Engine = await openEngine({ store: closing, clock });
    await send(engine, name);
    await closed;
  },
};

export async function populate(now: number): Promise<Cursors> {
  const clock = manualClock(now);
  provider.hasOutage = true;
  const engine = await openEngine({ clock, onError: () => {} });
  const cursors = await writeAndPrune(engine, clock);

  const names = Object.keys(REQUESTS) as RequestName[];
  const orders = names.flatMap((name) => [name, `${name}/2`]).map((id) => Order.create(id, { paid: 0 }));
  const boxes = ["values", "heldValues"].map((id) => Box.create(id, { contents: null }));
  unwrap(await engine.applyAll([...orders, ...boxes]));
  await writeOldWallets(clock);
  for (const name of names) await (STORIES[name] ?? send)(engine, name, clock);

  await writeUnitsOfWork(clock);
  await writeRuns(engine);
  await markFeed(engine, "populated");
  await engine.close();
  provider.hasOutage = false;
  return cursors;
}

function resolved(verdict: Parameters<Engine["resolve"]>[1]): Story {
  return async (engine, name) => {
    const outcome = await send(engine, name);
    assert(!outcome.ok && outcome.error.kind === "in-doubt");
    unwrap(await engine.resolve(outcome.error.ref, verdict, { meta: { by: "on call" } }));
  };
}

async function dieBeforeCommitting(clock: ManualClock, work: (engine: Engine) => Promise<unknown>): Promise<void> {
  let died = (): void => {};
  const death = new Promise<void>((resolve) => {
    died = resolve;
  });
  const dying = faultyStore(store, ({ writes }) => {
    if (!writes.some(({ status }) => status === "committed")) return undefined;
    died();
    return "crash-before";
  });
  await Promise.race([death, work(await openEngine({ store: dying, clock }))]);
}

async function writeAndPrune(engine: Engine, clock: ManualClock): Promise<Cursors> {
  unwrap(await engine.applyAll([Box.create("kept", { contents: 0 }), Order.create("pruned", { paid: 0 })]));
  for (const _ of [1, 2]) unwrap(await engine.apply(pay, "pruned", { card: "good", cents: 100 }));
  await markFeed(engine, "old");
  const before = await readFeed(engine, "old");
  await clock.advance(1_000);
  assert.equal((await engine.prune({ before: clock.now() })).revisions, 2);
  const after = await readFeed(engine, "old");
  return { overtaken: before[0]?.cursor, beforePrune: before.at(-1)?.cursor, afterPrune: after[0]?.cursor };
}

/** Written as by an earlier deploy of the app, whose wallets had another shape. */
async function writeOldWallets(clock: ManualClock): Promise<void> {
  const OldWallet = defineEntity<{ euros: number }>("wallet");
  const engine = await openEngine({ clock, actions: [] });
  unwrap(await engine.applyAll(["schemas", "untouched"].map((id) => OldWallet.create(id, { euros: 2 }))));
  await engine.close();
}

async function writeUnitsOfWork(clock: ManualClock): Promise<void> {
  const work = (engine: Engine, name: string, changes: Partial<Participant>) =>
    engine.transaction(async (unit) => {
      unit.setMeta({ name });
      await unit.join({ ...warehouse, vote: () => true, ...changes });
      await unit.create(Box, name, { contents: name });
    });
  const engine = await openEngine({ clock, onError: () => {} });
  unwrap(await work(engine, "unitFinished", {}));
  unwrap(await work(engine, "unitUnfinished", { finish: () => Promise.reject(new Error("It is closed.")) }));
  await engine.close();
  await dieBeforeCommitting(clock, (doomed) => work(doomed, "unitVoted", {}));
}

async function writeRuns(engine: Engine): Promise<void> {
  const runs = runJournal(engine);
  const start = async (label: string, options: object) =>
    unwrap(await runs.start({ label, valueDate: VALUE_DATE, server: "a", user: "Zoë", processId: 7, ...options })).run;

  const settlement = await start("settlement", { locked: true });
  unwrap(await runs.log(settlement.id, { level: "warning", label: "Unmatched", messages: ["17", "90"] }));
  unwrap(await runs.log(settlement.id, { level: "commit" }));
  const parent = await start("import", { compound: true });
  unwrap(await runs.log(parent.id, { level: "info", messages: "Started" }));
  unwrap(await runs.log((await start("import", { compound: true })).id, { level: "abort" }));
}
