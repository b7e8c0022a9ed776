import { counted, figure, megabytes, percent } from "../base/format.js";
import type { Settings } from "./flags.js";
import { sum } from "./histogram.js";
import type { Report, RunResult } from "./result.js";
import { table } from "./table.js";

const COLUMNS: Record<string, (run: RunResult) => string> = {
  Strategy: (run) => run.strategy,
  Entities: (run) => figure(run.entities),
  "Commits/s": (run) => figure(run.commitsPerSecond),
  Conflict: (run) => percent(run.conflictShare),
  Pending: (run) => percent(run.pendingShare),
  "Attempts/commit": (run) => run.attemptsPerCommit?.toFixed(2) ?? "-",
  "p50 ms": (run) => figure(run.latencyP50Ms),
  "p99 ms": (run) => figure(run.latencyP99Ms),
  "Loop p99 ms": (run) => run.loopDelayP99Ms.toFixed(1),
  "Peak MB": (run) => megabytes(run.peakResidentBytes),
};

export function describeSettings({ callers, processes, skew, effectMs, stateBytes }: Settings): string {
  const who = `${counted(callers, "caller")} in ${counted(processes, "process", "processes")}`;
  return `${who}, ${skew} skew, effects of ${figure(effectMs)} ms, states of ${figure(stateBytes)} bytes`;
}

export function describeRun({ strategy, entities }: Pick<RunResult, "strategy" | "entities">): string {
  return `${strategy} on ${counted(entities, "entity", "entities")}`;
}

export function renderText({ store, machine, fsyncMs, settings, runs }: Report): string {
  const rows = runs.map((run) => Object.values(COLUMNS).map((cell) => cell(run)));
  const lines = [
    `Conflicts on ${store}: ${describeSettings(settings)}.`,
    `Runs of ${figure(settings.durationMs / 1_000)} s, seed ${settings.seed}. ${machine}.` +
      (fsyncMs === null ? "" : ` An fsync took ${figure(fsyncMs)} ms.`),
    "",
    table(Object.keys(COLUMNS), rows),
    "",
  ];
  for (const run of runs) {
    if (run.gaveUp > 0) lines.push(`With ${describeRun(run)}, ${counted(run.gaveUp, "call")} never committed.`);
  }
  const commits = figure(sum(runs.map((run) => run.audit.commits)));
  const ok = runs.every((run) => run.audit.ok);
  lines.push(ok ? `Checked: the revisions add up to all ${commits} commits.` : "The check of the revisions FAILED.");
  return lines.join("\n");
}
