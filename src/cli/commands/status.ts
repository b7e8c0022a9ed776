import { decodeTime } from "ulid";
import type { Health } from "../../admin/counts.js";
import type { FoundTransaction } from "../../admin/found-transactions.js";
import { briefTrouble } from "../../admin/transactions.js";
import { messageOf } from "../../base/errors.js";
import { number } from "../../base/format.js";
import { STATUSES } from "../../protocol/events.js";
import { EXIT } from "../exit.js";
import { printJson } from "../output/json.js";
import { fields, Table } from "../output/table.js";
import { print } from "../output/terminal.js";
import { clip, type Line, type Span } from "../output/text.js";
import { relative, timestamp } from "../output/time.js";
import { summary } from "../output/transaction.js";
import { type CommonFlags, withSession } from "../session.js";

const SHOWN = 10;
const ERROR_WIDTH = 300;

interface Concern {
  readonly ref: string;
  readonly status: string;
  readonly createdAt: number;
  readonly summary: string;
  readonly error: string | undefined;
}

export function status(flags: CommonFlags & { overdueAfter: number }, signal: AbortSignal): Promise<number> {
  return withSession(flags, signal, async ({ admin, name }) => {
    const health = await admin.health(flags.overdueAfter);
    const { now, counts, overdue } = health;
    const ok = counts.parked + overdue === 0;
    const parked = await admin.oldestParked(SHOWN);
    const late = await admin.oldestOverdue(health.overdueBy, SHOWN);
    const attention = ok ? [] : [...parked.items, ...late.items].map(concernOf);
    if (flags.json) printJson({ ok, store: name, now, counts, overdue, attention });
    else print(report(name, health, attention));
    return ok ? EXIT.ok : EXIT.attention;
  });
}

/** One damaged record must not hide the rest. */
function concernOf(found: FoundTransaction): Concern {
  const common = { ref: found.ref, status: found.status, createdAt: decodeTime(found.ref) };
  try {
    const details = found.details();
    return { ...common, summary: summary(details), error: briefTrouble(details) };
  } catch (error) {
    return { ...common, summary: "unreadable", error: messageOf(error) };
  }
}

/** The first line stands alone, since a monitor may show no other. */
function report(name: string, { now, counts, overdue }: Health, attention: readonly Concern[]): Line[] {
  const total = counts.parked + overdue;
  const headline: Span =
    total === 0
      ? { text: "OK: nothing is parked or overdue.", tone: "good" }
      : { text: `Needs attention: ${number(counts.parked)} parked, ${number(overdue)} overdue.`, tone: "bad" };
  const rows = attention.map(({ ref, status, createdAt, summary }): Span[] => [
    ref,
    status === "parked" ? { text: status, tone: "bad" } : { text: `${status}, overdue`, tone: "warning" },
    relative(createdAt, now),
    summary,
  ]);
  // The error is what the reader came for, so it gets a line of its own and is not clipped to the terminal.
  const table = new Table(["REF", "STATUS", "BEGAN", "WHAT"]).lines(rows).flatMap((line, i) => {
    const error = attention[i - 1]?.error;
    return error ? [line, `  ${clip(error, ERROR_WIDTH)}`] : [line];
  });
  if (total > rows.length) table.push(`…and ${number(total - rows.length)} more.`);
  const advice = [
    ...(counts.parked > 0 ? ["Parked: read why with earnest show <ref>, then settle it with earnest resolve."] : []),
    ...(overdue > 0 ? ["Overdue: no process is finishing it. Start the application, or run earnest recover."] : []),
  ];
  const width = number(Math.max(...Object.values(counts))).length;
  const tally = STATUSES.map((status) => `${number(counts[status]).padStart(width)} ${status}`);
  return [
    [headline],
    ...(total === 0 ? [] : ["", ...table, "", ...advice]),
    "",
    ...fields([
      ["Store", name],
      ["Its time", timestamp(now)],
      ["Transactions", tally],
    ]),
  ];
}
