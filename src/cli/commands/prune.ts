import { counted, number } from "../../base/format.js";
import type { PruneReport, Status } from "../../index.js";
import { confirm } from "../confirm.js";
import { usage } from "../exit.js";
import { printJson } from "../output/json.js";
import { withProgress } from "../output/progress.js";
import { print, tell } from "../output/terminal.js";
import { moment } from "../output/time.js";
import { type CommonFlags, closeOnInterrupt, type Session, withSession } from "../session.js";
import type { Time } from "../times.js";

export function prune(flags: CommonFlags & { before: Time }, signal: AbortSignal): Promise<void> {
  return withSession(flags, signal, async (session) => {
    const now = session.admin.now();
    const before = flags.before(now);
    if (before > now) throw usage(`--before is ${moment(before, now)}. Give a time that has passed, or "now".`);
    await confirm(await plan(session, before, now), flags, signal);

    closeOnInterrupt(session, signal);
    let done: PruneReport = { transactions: 0, revisions: 0 };
    try {
      await withProgress("Pruning", async (update) => {
        const onProgress = (soFar: PruneReport): void => {
          done = soFar;
          update(`Pruning: ${tally(done)} so far`);
        };
        done = await session.engine.prune({ before, onProgress });
      });
    } catch (error) {
      tell([`Stopped after deleting ${tally(done)}. Run it again to go on.`]);
      throw signal.aborted ? signal.reason : error;
    }
    if (flags.json) printJson({ before, ...done });
    else print([`Deleted ${tally(done)}.`]);
  });
}

async function plan({ admin, name }: Session, before: number, now: number): Promise<string[]> {
  const old = (status: Status): Promise<number> => admin.countTransactions({ status, to: before });
  const [all, committed, aborted] = await Promise.all([admin.countTransactions(), old("committed"), old("aborted")]);
  return [
    `This deletes for good, from ${name}, the history before ${moment(before, now)}:`,
    `  - up to ${number(committed + aborted)} of its ${counted(all, "transaction")}, with their keys: a request that repeats one will run again`,
    "  - every revision from before then that a later one has replaced",
    "Current states and unsettled transactions stay.",
    "So do follow-ups that have not started.",
  ];
}

function tally({ transactions, revisions }: PruneReport): string {
  return `${counted(transactions, "transaction")} and ${counted(revisions, "revision")}`;
}
