/** Records real processes that work and crash, then cuts the power at many points of the recording. */

import { mkdirSync, realpathSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Random } from "../simulator/random.js";
import { compiled } from "../support/build.js";
import { Child, run } from "../support/processes.js";
import { audit } from "./audit.js";
import type { Claim } from "./claims.js";
import { Disk } from "./disk.js";
import { readTrace, type TraceEvent } from "./trace.js";
import type { Commands, Weakness, WorkerSettings } from "./worker.js";

const RANDOM_CUTS = 12;

export interface Rig {
  readonly folder: string;
  readonly recorder: string;
  readonly worker: string;
}

export interface RoundReport {
  /** Who took over from the worker that was killed. */
  readonly heir: "successor" | "sibling";
  readonly crashed: boolean;
  readonly cuts: number;
  readonly claims: readonly Claim[];
  /** What was wrong after the first cut that did harm. */
  readonly problems: readonly string[];
}

/** Compiles the recorder into a folder for the rounds to work in, and finds the worker in a build. */
export async function buildRig(workFolder: string, build: string): Promise<Rig> {
  if (process.platform !== "linux") throw new Error("The power-cut test needs Linux, for LD_PRELOAD and /proc.");
  const folder = realpathSync(workFolder);
  const recorder = join(folder, "recorder.so");
  await run("cc", ["-shared", "-fPIC", "-o", recorder, "test/power-cut/recorder.c", "-ldl"]).catch((cause: unknown) => {
    throw new Error("The power-cut test needs a C compiler named cc, and the C library's headers.", { cause });
  });
  return { folder, recorder, worker: compiled("test/power-cut/worker.ts", build) };
}

export async function runRound(rig: Rig, seed: number, weakness?: Weakness): Promise<RoundReport> {
  const random = new Random(seed);
  const heir = seed % 3 === 0 ? "sibling" : "successor";
  const { events, crashedAt } = await record(rig, random, heir, weakness);
  const points = cutPoints(events, crashedAt, random);

  const [disk, claims] = [new Disk(), [] as Claim[]];
  let [cuts, problems] = [0, [] as string[]];
  for (let at = 0; at <= events.length && problems.length === 0; at++) {
    const survival = points.get(at);
    if (survival !== undefined) {
      cuts++;
      const found = await audit(join(rig.folder, "after"), disk.afterCut(random, survival), claims);
      problems = found.map((problem) => `seed ${seed}, cut at event ${at} of ${events.length}: ${problem}`);
    }
    const event = events[at];
    if (event?.kind === "claim") claims.push(event.claim);
    else if (event) disk.apply(event);
  }
  return { heir, crashed: crashedAt !== undefined, cuts, claims, problems };
}

interface Recording {
  readonly events: TraceEvent[];
  /** How many events came before the crash. */
  readonly crashedAt: number | undefined;
}

async function record(rig: Rig, random: Random, heir: RoundReport["heir"], weakness?: Weakness): Promise<Recording> {
  const [folder, trace] = [join(rig.folder, "live"), join(rig.folder, "trace")];
  for (const path of [folder, trace]) rmSync(path, { recursive: true, force: true });
  mkdirSync(folder);
  const settings: WorkerSettings = { folder, weakness, checkpointPages: random.pick([undefined, 25, 100]) };
  const env = { LD_PRELOAD: rig.recorder, POWER_CUT_FOLDER: folder, POWER_CUT_TRACE: trace };
  const death = random.chance(0.7)
    ? { POWER_CUT_DIE_AT_SYNC: String(random.int(1, 40)) }
    : { POWER_CUT_DIE_AT_WRITE: String(random.int(1, 400)) };
  const width = random.int(1, 3);
  const [victim, next] = [startWorker(rig, settings, { ...env, ...death }), startWorker(rig, settings, env)];
  try {
    await Promise.all([victim.ready, next.ready]);
    if (heir === "sibling") await next.call("open");
    await victim
      .call("open")
      .then(() => victim.call("work", 12 * width, width))
      .catch((error: unknown) => {
        if (victim.process.signalCode !== "SIGKILL") throw error;
      });
    const crashedAt = victim.alive ? undefined : readTrace(trace).length;
    await victim.kill();
    if (heir === "successor") await next.call("open");
    await next.call("work", 15 * width, width);
    await next.call("backUp", "backup.db");
    await next.call("close");
    return { events: readTrace(trace), crashedAt };
  } finally {
    await Promise.all([victim.kill(), next.kill()]);
  }
}

function startWorker({ worker }: Rig, settings: WorkerSettings, env: NodeJS.ProcessEnv): Child<Commands> {
  // A child inherits the environment as it is when it starts.
  const before = process.env;
  process.env = { ...before, ...env };
  try {
    return new Child<Commands>(worker, settings);
  } finally {
    process.env = before;
  }
}

/** For each cut, the number of events before it, and the chance that what is unsynced survives it. */
function cutPoints(events: readonly TraceEvent[], crashedAt: number | undefined, random: Random): Map<number, number> {
  const points = new Map<number, number>();
  const syncs = events.flatMap(({ kind }, at) => (kind === "sync" ? [at] : []));
  for (let i = 0; i < RANDOM_CUTS; i++) {
    // Most is at stake just before a sync.
    points.set(i % 2 ? random.pick(syncs) : random.int(0, events.length), random.pick([0, 0.5, 0.95, 1]));
  }
  // The heir has answered from what the dead worker wrote, and has not yet committed anything of its own.
  const firstClaim = events.findIndex(({ kind }, at) => kind === "claim" && at >= (crashedAt ?? 0));
  const afterBackup = events.findIndex((event) => event.kind === "claim" && event.claim.kind === "backup") + 1;
  for (const at of [syncs.find((at) => at > firstClaim), afterBackup, events.length])
    points.set(at ?? events.length, 0);
  return points;
}
