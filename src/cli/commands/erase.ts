import type { Admin } from "../../admin/admin.js";
import { label } from "../../admin/labels.js";
import { counted, number } from "../../base/format.js";
import type { LostStep } from "../../index.js";
import { confirm } from "../confirm.js";
import { CommandError, EXIT, refused, usage } from "../exit.js";
import { isPostgres } from "../location.js";
import { nearId, spelledOut } from "../near-matches.js";
import { printJson } from "../output/json.js";
import { withProgress } from "../output/progress.js";
import { print, tell } from "../output/terminal.js";
import { type CommonFlags, withSession } from "../session.js";
import { requireKind } from "./entities.js";

interface Flags extends CommonFlags {
  readonly entity: string;
  readonly ids: readonly string[];
  readonly compact: boolean;
  readonly exact?: boolean;
  readonly wait: number;
}

const MOST_LISTED = 20;

export function erase(flags: Flags, signal: AbortSignal): Promise<void> {
  const { entity, compact, wait: waitMs } = flags;
  const ids = [...new Set(flags.ids)];
  if (ids.includes("")) throw usage("An id cannot be empty.");
  return withSession(flags, signal, async ({ admin, name }) => {
    await requireKind(admin, entity);
    if (!flags.exact) await refuseNearMatches(admin, entity, ids);
    const plan = [
      `This erases for good, from ${name}, ${counted(ids.length, "id")} of ${label(entity)}:`,
      ...(await listOf(admin, entity, ids)),
      "Their states go, with every value of their steps, their index entries and their follow-ups.",
      "Ids, keys and times stay. So do other entities' steps, and backups.",
      afterwards(flags),
      ...lostLines("With the follow-ups that go,", await admin.stepsLostByErasing(entity, ids, signal)),
    ];
    await confirm(plan, flags, signal);

    const outcome = await withProgress("Erasing", () => admin.erase(entity, ids, { compact, waitMs, signal })).catch(
      (error: unknown) => {
        if (signal.aborted) tell(["Stopped before the end. Run it again to finish."]);
        throw error;
      },
    );
    if (!outcome.ok) throw refused(outcome);
    if (flags.json) return printJson(outcome);
    const { entities, revisions, transactions, followUps } = outcome;
    const values = `${counted(revisions, "revision")} and ${counted(transactions, "transaction")}`;
    print([
      `Removed ${number(entities)} of them, erased values in ${values}, and cancelled ${counted(followUps, "follow-up")}.`,
      ...lostLines("With the follow-ups that went,", outcome.lostSteps),
    ]);
  });
}

/** To erase a mistyped id would look like success, and the person's data would stay. */
async function refuseNearMatches(admin: Admin, entity: string, ids: readonly string[]): Promise<void> {
  for (const id of ids) {
    const near = (await admin.entityHead({ entity, id })) ? undefined : await nearId(admin, { entity, id });
    if (near === undefined) continue;
    const message = `Nothing was changed: no ${label(entity)} has the id ${spelledOut(id)}. ${near} To erase the id as you typed it, add --exact.`;
    throw new CommandError(EXIT.notFound, message);
  }
}

async function listOf(admin: Admin, entity: string, ids: readonly string[]): Promise<string[]> {
  const lines = ids.slice(0, MOST_LISTED).map(async (id) => {
    const head = await admin.entityHead({ entity, id });
    if (head?.isQuantity) throw usage(`${label(entity)} is a quantity, which cannot be erased. It holds only numbers.`);
    const status = head === undefined || head.revision < 0 ? "never created" : `at revision ${head.revision}`;
    return `  - ${label(id)}: ${head?.isErased ? "erased before" : status}${head?.holder ? `, held by ${head.holder}` : ""}`;
  });
  const more = ids.length > MOST_LISTED ? [`  - and ${number(ids.length - MOST_LISTED)} more`] : [];
  return [...(await Promise.all(lines)), ...more];
}

function lostLines(lead: string, steps: readonly LostStep[]): string[] {
  if (steps.length === 0) return [];
  const lines = steps.map(
    ({ key, action, entity, id }) => `  - ${label(action)} on ${label(entity)} ${label(id)}, in ${label(key)}`,
  );
  return [`${lead} ${counted(steps.length, "step")} will never run:`, ...lines];
}

function afterwards({ store = "", compact }: Flags): string {
  if (isPostgres(store)) return "PostgreSQL keeps the old bytes in dead rows and in its log for a while.";
  if (compact) return "The file is then rewritten, to take the old bytes out. Writers wait until that is done.";
  return "The old bytes stay in the file until an erase without --no-compact.";
}
