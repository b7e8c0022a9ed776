/** Reads of runs. Each is a range of ids, so its cost does not depend on what else is stored. */

import { cut, limitOf, type PageOptions } from "../admin/vocabulary.js";
import { checkInteger, checkName } from "../base/checks.js";
import { refBound } from "../base/identifiers.js";
import type { Engine, Page, Snapshot } from "../index.js";
import type { Entity } from "../model/types.js";
import type { Range } from "./checks.js";
import { startOf } from "./days.js";
import { Dates, dateId, Entries, entryId, labelKey, parentIdOf, Runs, runOf } from "./entities.js";
import type { Run, RunEntry } from "./types.js";
import { existingRun } from "./writes.js";

const SCAN_SIZE = 250;

export async function listRuns(engine: Engine, range: Range, page: PageOptions): Promise<Page<Run>> {
  const limit = limitOf(page);
  const cursor = page.after === undefined ? "" : checkName("after", page.after);
  const runs: Run[] = [];
  for await (const found of range.by === "valueDate"
    ? byValueDate(engine, range, cursor)
    : byCreation(engine, range, cursor)) {
    runs.push(...found);
    if (runs.length > limit) break;
  }
  return cut(runs, limit, ({ id, valueDate }) => (range.by === "valueDate" ? dateId(valueDate, id) : id));
}

async function* byCreation(engine: Engine, { from, to, label }: Range, cursor: string): AsyncGenerator<Run[]> {
  for await (const rows of between(engine, Runs, refBound(startOf(from)), refBound(startOf(to, 1)), cursor)) {
    const wanted = rows.filter(({ id, state }) => parentIdOf(id) === undefined && hasLabel(state, label));
    yield wanted.map(({ id, state }) => runOf(id, state));
  }
}

async function* byValueDate(engine: Engine, { from, to, label }: Range, cursor: string): AsyncGenerator<Run[]> {
  for await (const rows of between(engine, Dates, from, dateId(to, "~"), cursor)) {
    const wanted = rows.filter(({ state }) => hasLabel(state, label));
    yield await Promise.all(wanted.map(({ state }) => readRun(engine, state.run)));
  }
}

function hasLabel(state: { readonly label: string }, label: string | undefined): boolean {
  return label === undefined || labelKey(state.label) === labelKey(label);
}

/** The bounds are exclusive. These ids are ASCII, so JavaScript orders them as the store does. */
async function* between<State>(
  engine: Engine,
  entity: Entity<State>,
  low: string,
  high: string,
  cursor: string,
): AsyncGenerator<Snapshot<State>[]> {
  for (let after: string | undefined = cursor > low ? cursor : low; after !== undefined && after < high; ) {
    const page: Page<Snapshot<State>> = await engine.list(entity, { after, limit: SCAN_SIZE });
    yield page.items.filter(({ id }) => id < high);
    after = page.next;
  }
}

export async function listEntries(engine: Engine, id: string, after: unknown, limit: number): Promise<Page<RunEntry>> {
  const last = checkInteger(
    "after",
    typeof after === "string" && /^\d+$/.test(after) ? Number(after) : after,
    0,
    1e12 - 1,
  );
  const { items, next } = await engine.list(Entries, { prefix: `${id}/`, after: entryId(id, last), limit });
  const entries = items.map(async ({ id: key, state }): Promise<RunEntry> => {
    const number = Number(key.slice(id.length + 1));
    if (state.kind === "log") return { number, ...state, label: state.label ?? undefined };
    return { number, ...state, run: await readRun(engine, state.run) };
  });
  return { items: await Promise.all(entries), next: next && String(last + items.length) };
}

async function readRun(engine: Engine, id: string): Promise<Run> {
  return runOf(id, (await existingRun(engine, id)).state);
}
