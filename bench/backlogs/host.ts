/** The process in which backlogs are built and measured. */

import { serve } from "../../src/bench/child.js";
import { scratchAt } from "../../src/bench/scratch.js";
import type { Target } from "../../src/bench/target.js";
import type { Store } from "../../src/index.js";
import { measureBacklogs } from "./cases.js";
import { pruneLargeStates, writeLargeStates } from "./large-states.js";
import { Scene } from "./scene.js";

export interface Job {
  readonly target: Target;
  /** Of the scratch store. */
  readonly name: string;
  readonly size: number;
}

async function storeOf({ target, name }: Job): Promise<Store> {
  return (await scratchAt(target, name)).store();
}

const methods = {
  backlogs: async (job: Job & { readonly second: number }) =>
    measureBacklogs(new Scene(await storeOf(job), job.size), job.second),
  writeLargeStates: async (job: Job) => writeLargeStates(await storeOf(job), job.size),
  pruneLargeStates: async (job: Job) => pruneLargeStates(await storeOf(job), job.size),
};

export type BacklogMethods = typeof methods;

serve(methods);
