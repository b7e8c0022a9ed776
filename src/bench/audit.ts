import { counted } from "../base/format.js";
import type { Engine } from "../index.js";
import { sum } from "./histogram.js";
import { indexOf, type Workload } from "./workload.js";

/** Whether the store holds exactly what the callers were told. It covers the warm-up too. */
export interface Audit {
  readonly ok: boolean;
  readonly commits: number;
  readonly revisions: number;
  /** The first few. */
  readonly problems: string[];
}

export interface Acknowledged {
  /** By the index of the entity. */
  readonly commits: Uint32Array;
  /** How many effects ran that should not have, or (below 0) did not run. */
  readonly extraEffects: number;
}

const MAX_PROBLEMS = 5;

/** Checks entity by entity, since in a total one entity's lost commit could hide behind another's doubled one. */
export async function audit(engine: Engine, { entity }: Workload, expected: Acknowledged): Promise<Audit> {
  const problems: string[] = [];
  const report = (problem: string): void => {
    if (problems.length < MAX_PROBLEMS) problems.push(problem);
  };
  let [found, revisions] = [0, 0];
  let after: string | undefined;
  do {
    const page = await engine.list(entity, { after });
    for (const { id, revision, state, pending } of page.items) {
      const commits = expected.commits[indexOf(id)];
      found++;
      revisions += revision;
      if (revision !== commits) report(`${id} is at revision ${revision} after ${commits} commits`);
      else if (state.count !== commits) report(`the state of ${id} counts ${state.count} of its ${commits} commits`);
      if (pending !== undefined) report(`${id} is still held by ${pending.ref}`);
    }
    after = page.next;
  } while (after !== undefined);
  if (found !== expected.commits.length) report(`found ${found} of ${expected.commits.length} entities`);
  if (expected.extraEffects !== 0) {
    report(
      `${counted(Math.abs(expected.extraEffects), "effect")} too ${expected.extraEffects > 0 ? "many" : "few"} ran`,
    );
  }
  return { ok: problems.length === 0, commits: sum(expected.commits), revisions, problems };
}
