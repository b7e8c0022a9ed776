/** A process that seeds or measures one store. */

import { defined } from "../../src/base/invariant.js";
import { serve } from "../../src/bench/child.js";
import { scratchAt } from "../../src/bench/scratch.js";
import type { Store } from "../../src/index.js";
import type { Job } from "../backlogs/host.js";
import { AtRest } from "./at-rest.js";
import { Drain } from "./drain.js";
import { seed } from "./shop.js";

let atRest: AtRest | undefined;
let drain: Drain | undefined;

const openedAtRest = (): AtRest => defined(atRest, "the store to be open");
const seededDrain = (): Drain => defined(drain, "the drain to be seeded");

async function storeOf({ target, name }: Job): Promise<Store> {
  return (await scratchAt(target, name)).store();
}

const methods = {
  seed: async (job: Job & { readonly hasTimers: boolean }) => seed(await storeOf(job), job.size, job.hasTimers),
  async open(job: Job) {
    atRest = await AtRest.open(await storeOf(job));
  },
  calls: (durationMs: number) => openedAtRest().calls(durationMs),
  idlePasses: (durationMs: number) => openedAtRest().idlePasses(durationMs),
  finish: (waiting: number) => openedAtRest().finish(waiting),

  async seedDrain(job: Job) {
    drain = new Drain(await storeOf(job), job.size);
    await drain.seed();
  },
  followUps: (count: number) => seededDrain().followUps(count),
  directCalls: (count: number) => seededDrain().directCalls(count),
  finishDrain: () => seededDrain().finish(),
};

export type TimerMethods = typeof methods;

serve(methods);
