/** What is measured on a backlog. Every case checks that its work was done. */

import { setTimeout as sleep } from "node:timers/promises";
import { adminOf } from "../../src/admin/admin.js";
import { partsOf } from "../../src/api/engine.js";
import { idOf } from "../../src/bench/workload.js";
import { type Engine, unwrap } from "../../src/index.js";
import { expectEqual } from "../harness/contender.js";
import { type Cost, costOf } from "./cost.js";
import { CALLERS, type Scene } from "./scene.js";

export interface Results {
  readonly orphans: Cost;
  readonly expiredHolds: Cost;
  readonly retries: Cost;
  readonly effectsInFlight: Cost;
  readonly entityPage: Cost;
  readonly transactionPage: Cost;
  readonly status: Cost;
  readonly burst: Cost;
  /** Of an idle engine that has made its first pass. */
  readonly idleCpuMsPerSecond: number;
  readonly callsPerSecond: number;
}

const EVERYTHING = 1e9;

/** @param second How long a second lasts in the cases that wait, in milliseconds. */
export async function measureBacklogs(scene: Scene, second: number): Promise<Results> {
  await scene.populate();
  await scene.leaveExpiredHolds();
  const expiredHolds = await scene.withEngine({}, (engine) => recover(scene, engine, "aborted"));

  await scene.leaveRetries();
  const orphans = await scene.withEngine({ actions: [] }, (engine) => recover(scene, engine, "orphaned"));
  const reads = await scene.withEngine({}, (engine) => largeReads(scene, engine));
  const idleCpuMsPerSecond = await idleBesideOrphans(scene, second);
  const callsPerSecond = await callsBesideRetries(scene, second);
  scene.provider = () => {};
  const retries = await scene.withEngine({}, (engine) => recover(scene, engine, "committed"));

  const effectsInFlight = await slowEffects(scene, second);
  const burst = await burstOnHeldEntity(scene, second);
  return { orphans, expiredHolds, retries, effectsInFlight, ...reads, burst, idleCpuMsPerSecond, callsPerSecond };
}

function recover({ size }: Scene, engine: Engine, fate: "aborted" | "orphaned" | "committed"): Promise<Cost> {
  return costOf(async () => expectEqual(`the number ${fate}`, (await engine.recover())[fate].length, size));
}

async function largeReads(
  { size, workload }: Scene,
  engine: Engine,
): Promise<Pick<Results, "entityPage" | "transactionPage" | "status">> {
  const admin = adminOf(engine);
  return {
    entityPage: await costOf(async () => {
      const { items } = await engine.list(workload.entity, { limit: EVERYTHING });
      expectEqual("the entities listed", items.length, size + CALLERS);
    }),
    transactionPage: await costOf(async () => {
      const { items } = await engine.transactions({ status: "committing", limit: EVERYTHING });
      expectEqual("the transactions listed", items.length, size);
    }),
    status: await costOf(async () => {
      const { overdue, overdueBy } = await admin.health(0);
      await admin.oldestOverdue(overdueBy, 10);
      expectEqual("the number overdue", overdue, size);
    }),
  };
}

async function idleBesideOrphans(scene: Scene, second: number): Promise<number> {
  // Orphans that have only just fallen due are looked at by every pass.
  await sleep(2 * second);
  return scene.withEngine({ actions: [], recovery: { everyMs: second } }, async (engine) => {
    await sleep(second / 2);
    await partsOf(engine).lifecycle.recoveries.idle();
    const cpuBefore = process.cpuUsage();
    await sleep(3 * second);
    const { user, system } = process.cpuUsage(cpuBefore);
    return (user + system) / 1_000 / 3;
  });
}

/** Passes follow each other without a pause, so that recovery is always at work, whatever the backlog's size. */
async function callsBesideRetries(scene: Scene, second: number): Promise<number> {
  return scene.withEngine({ recovery: { everyMs: 1 } }, async (engine) => {
    const beganAt = performance.now();
    let calls = 0;
    const caller = async (_: unknown, number: number): Promise<void> => {
      for (; performance.now() - beganAt < 3 * second; calls++) {
        unwrap(await engine.apply(scene.workload.action, idOf(scene.size + number)));
      }
    };
    await Promise.all(Array.from({ length: CALLERS }, caller));
    return (calls * 1_000) / (performance.now() - beganAt);
  });
}

/** Making the calls is one block of the caller's own, so here and below the measurement starts after it. */
function slowEffects(scene: Scene, second: number): Promise<Cost> {
  let effects = 0;
  scene.provider = () => {
    effects++;
    return sleep(5 * second);
  };
  return scene.withEngine({ leaseMs: 4 * second, recovery: true }, async (engine) => {
    const calls = Promise.all(Array.from({ length: scene.size }, (_, i) => engine.apply(scene.payment, idOf(i))));
    return costOf(async () => {
      expectEqual("the payments made", (await calls).filter(({ ok }) => ok).length, scene.size);
      expectEqual("the effects run", effects, scene.size);
    });
  });
}

function burstOnHeldEntity(scene: Scene, second: number): Promise<Cost> {
  return scene.withEngine({}, async (engine) => {
    unwrap(await engine.prepare(scene.payment, idOf(0)));
    const controller = new AbortController();
    const options = { waitMs: Infinity, signal: controller.signal };
    const call = () => engine.apply(scene.workload.update, idOf(0), undefined, options);
    const calls = Promise.allSettled(Array.from({ length: scene.size }, call));
    await sleep(second / 10);
    return costOf(async () => {
      controller.abort();
      expectEqual(
        "the calls that gave up",
        (await calls).filter(({ status }) => status === "rejected").length,
        scene.size,
      );
    });
  });
}
