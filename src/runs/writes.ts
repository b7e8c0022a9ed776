/**
 * Each write of the run journal as one group, drafted from what was just read and pinned to those revisions.
 * The groups use only the steps that every entity has, so the engine needs no actions registered.
 */

import { decodeTime } from "ulid";
import { adminOf } from "../admin/admin.js";
import { show } from "../base/checks.js";
import { EarnestError } from "../base/errors.js";
import type { Engine, Snapshot } from "../index.js";
import type { Failure } from "../model/outcomes.js";
import type { Entity, Step } from "../model/types.js";
import type { Log, Start } from "./checks.js";
import {
  Dates,
  dateId,
  Entries,
  entryId,
  Names,
  nameId,
  nestedId,
  parentIdOf,
  type RunState,
  Runs,
  runOf,
} from "./entities.js";
import { statusOf, worse } from "./status.js";
import type { Run } from "./types.js";

export interface Draft {
  readonly steps: Step[];
  /** The run as it will be once the steps have committed. */
  readonly run: Run;
}

export async function draftStart(engine: Engine, start: Start): Promise<Draft | Failure<"locked">> {
  const key = nameId(start.valueDate, start.label);
  const name = await engine.get(Names, key);
  if (name?.state.lockedBy) {
    const message = `A run of ${show(start.label)} for ${start.valueDate} exists and is locked: ${name.state.lockedBy}.`;
    return rejected("locked", name.state.lockedBy, message);
  }
  const parent = start.compound && name?.state.compound ? await existingRun(engine, name.state.first) : undefined;
  const { steps, run } = parent ? draftNested(engine, start, parent) : draftRoot(engine, start);

  const lockedBy = start.locked ? run.id : null;
  if (name === undefined) steps.push(Names.create(key, { first: run.id, compound: start.compound, lockedBy }));
  else if (start.locked) steps.push(...replace(Names, name, { lockedBy }));
  else steps.push(Names.check(key, name.revision));
  return { steps, run };
}

function draftRoot(engine: Engine, start: Start): Draft {
  const id = adminOf(engine).newId();
  const state = newRun(start, decodeTime(id));
  const index = Dates.create(dateId(start.valueDate, id), { run: id, label: start.label });
  return { steps: [Runs.create(id, state), index], run: runOf(id, state) };
}

function draftNested(engine: Engine, start: Start, parent: Snapshot<RunState>): Draft {
  const entryCount = parent.state.entryCount + 1;
  const id = nestedId(parent.id, entryCount);
  const at = timeAfter(engine, parent);
  const state = newRun(start, at);
  const steps = [
    Runs.create(id, state),
    Entries.create(entryId(parent.id, entryCount), { kind: "run", at, run: id }),
    ...replace(Runs, parent, { entryCount, nestedRunning: parent.state.nestedRunning + 1 }),
  ];
  return { steps, run: runOf(id, state) };
}

function newRun(start: Start, at: number): RunState {
  return { ...start, createdAt: at, lastMessageAt: at, status: "ok", ended: null, entryCount: 0, nestedRunning: 0 };
}

export async function draftLog(engine: Engine, id: string, log: Log): Promise<Draft | Failure<"closed">> {
  const run = await engine.get(Runs, id);
  if (run === undefined) return runNotFound(id);
  if (run.state.ended) return rejected("closed", id, `The run ${id} has ended with ${run.state.ended}. Start another.`);

  const at = timeAfter(engine, run);
  const ended = log.level === "commit" || log.level === "abort" ? log.level : null;
  const status = worse(run.state.status, statusOf(log.level));
  const state = { ...run.state, entryCount: run.state.entryCount + 1, lastMessageAt: at, status, ended };
  const entry = Entries.create(entryId(id, state.entryCount), { kind: "log", at, ...log });
  const steps = [...replace(Runs, run, state), entry];

  const parentId = parentIdOf(id);
  if (parentId !== undefined) {
    const parent = await existingRun(engine, parentId);
    const summary = {
      status: worse(parent.state.status, status),
      lastMessageAt: Math.max(parent.state.lastMessageAt, at),
      nestedRunning: parent.state.nestedRunning - (ended ? 1 : 0),
    };
    steps.push(...replace(Runs, parent, summary));
  }
  return { steps, run: runOf(id, state) };
}

/** Together the two steps make one revision, and nobody sees the entity absent. */
function replace<State>(
  entity: Entity<State>,
  { id, revision, state }: Snapshot<State>,
  change: Partial<State>,
): Step[] {
  return [entity.remove(id, { revision }), entity.create(id, { ...state, ...change })];
}

/** A clock that is set back must not put a run's entries out of order. */
function timeAfter(engine: Engine, { state }: Snapshot<RunState>): number {
  return Math.max(adminOf(engine).now(), state.lastMessageAt);
}

export async function existingRun(engine: Engine, id: string): Promise<Snapshot<RunState>> {
  const run = await engine.get(Runs, id);
  if (run) return run;
  throw new EarnestError("store-corrupt", `The run ${id} is referred to but missing. Restore it from a backup.`);
}

export function runNotFound(id: string): Failure<never> {
  return { ok: false, error: { kind: "not-found", message: `There is no run ${show(id)}.`, entity: Runs.name, id } };
}

function rejected<Reason extends string>(reason: Reason, id: string, message: string): Failure<Reason> {
  return { ok: false, error: { kind: "rejected", reason, message, step: 0, entity: Runs.name, id } };
}
