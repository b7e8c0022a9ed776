import { randomBytes } from "node:crypto";
import { messageOf } from "../base/errors.js";
import { Child, sibling } from "./child.js";
import type { Scenario } from "./flags.js";
import { merge, sum } from "./histogram.js";
import { type RunResult, summarize } from "./result.js";
import { describeTarget, type Target } from "./target.js";
import type { Job, WorkerMethods } from "./worker.js";
import { SCRATCH_PREFIX } from "./workload.js";

type Worker = Child<WorkerMethods>;

const REMOVE_WITHIN_MS = 60_000;

export interface RunContext {
  readonly signal: AbortSignal;
  /** Gets what the user must know about scratch data that stays. */
  readonly onNote: (note: string) => void;
}

/** Runs one scenario in a new scratch store, which it removes however the run ends. */
export async function runScenario(target: Target, scenario: Scenario, context: RunContext): Promise<RunResult> {
  const job: Job = { target, scenario, name: SCRATCH_PREFIX + randomBytes(8).toString("hex") };
  const first = startWorker(context.signal);
  const others: Worker[] = [];
  let mayHaveWritten = false;
  try {
    await first.call("assign", job);
    await first.call("check");
    mayHaveWritten = true;
    await first.call("create");
    while (others.length < scenario.processes - 1) others.push(startWorker(context.signal));
    await Promise.all(others.map((worker) => worker.call("assign", job).then(() => worker.call("join"))));

    const tallies = await Promise.all([first, ...others].map((worker, index) => worker.call("run", index)));
    const commits = merge(tallies.map((tally) => tally.acknowledged));
    const extraEffects = sum(tallies.map((tally) => tally.effects)) - sum(commits);
    return summarize(scenario, tallies, await first.call("audit", { commits, extraEffects }));
  } finally {
    await Promise.all([first, ...others].map((worker) => worker.stop()));
    if (mayHaveWritten && target.kind !== "memory") await removeScratch(job, context);
  }
}

function startWorker(signal: AbortSignal): Worker {
  return new Child(sibling(import.meta.url, "worker"), signal);
}

/** In a new process, since the others may have crashed. A failure is a note, so that it hides no earlier error. */
async function removeScratch(job: Job, { onNote }: RunContext): Promise<void> {
  const worker = startWorker(AbortSignal.timeout(REMOVE_WITHIN_MS));
  try {
    await worker.call("assign", job);
    const note = await worker.call("remove");
    if (note !== undefined) onNote(note);
  } catch (error) {
    onNote(`Remove ${job.name} from ${describeTarget(job.target)} yourself. Removing it failed: ${messageOf(error)}`);
  } finally {
    await worker.stop();
  }
}
