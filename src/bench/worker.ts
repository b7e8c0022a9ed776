/** A process that does a run's work. Even a run of one process has one, so that its memory figure is its own. */

import { createEngine, type Engine } from "../index.js";
import { type Acknowledged, audit } from "./audit.js";
import { serve } from "./child.js";
import type { Scenario } from "./flags.js";
import { Load } from "./load.js";
import type { Scratch } from "./module-scratch.js";
import { scratchAt } from "./scratch.js";
import type { Target } from "./target.js";
import { createEntities, defineWorkload, idOf, type Workload } from "./workload.js";

export interface Job {
  readonly target: Target;
  /** Of the scratch store and of its entities. */
  readonly name: string;
  readonly scenario: Scenario;
}

let job: Job;
let scratch: Scratch;
let workload: Workload;
let engine: Engine;

async function openEngine(): Promise<Engine> {
  // No process dies in a run, and recovery is the one part of an engine that would look at rows of anyone else's.
  return createEngine({ store: await scratch.store(), actions: [workload.action], recovery: false });
}

const methods = {
  async assign(assigned: Job) {
    job = assigned;
    scratch = await scratchAt(job.target, job.name);
    workload = defineWorkload(job.name, job.scenario.effectMs);
  },
  check: () => scratch.check(),
  async create() {
    engine = await openEngine();
    await createEntities(engine, workload, job.scenario.entities, job.scenario.stateBytes);
  },
  async join() {
    engine = await openEngine();
    if (await engine.get(workload.entity, idOf(0))) return;
    throw new Error("The store is not shared between processes: one cannot see what another wrote. Use --processes 1.");
  },
  async run(processIndex: number) {
    const tally = await new Load(engine, workload, job.scenario).run(processIndex);
    await engine.close();
    return tally;
  },
  /** On a new connection, so that no cache can answer in the store's place. */
  async audit(expected: Acknowledged) {
    engine = await openEngine();
    return audit(engine, workload, expected).finally(() => engine.close());
  },
  remove: () => scratch.remove(),
};

export type WorkerMethods = typeof methods;

serve(methods);
