/** From each follow-up to the transaction that asked for it, and between it and the mark that says it needs attention. */

import { messageOf } from "../../base/errors.js";
import { followUpOf } from "../../engine/queries/follow-ups.js";
import type { FollowUp } from "../../engine/queries/types.js";
import { FOLLOW_UP_RANGE, followUpEntryKey, keyOfStuckEntry, STUCK_RANGE } from "../../protocol/follow-ups.js";
import type { StoredEntry } from "../../store/entries.js";
import { NONE } from "../../store/reader.js";
import { label } from "../labels.js";
import { type Audit, chunks, eachAtOnce } from "./audit.js";

export async function checkEntries(audit: Audit, rows: readonly StoredEntry[]): Promise<void> {
  const followUps = rows.flatMap((row) => (row.key.startsWith(FOLLOW_UP_RANGE.from) && checkRow(audit, row)) || []);
  for (const some of chunks(followUps)) await checkOrigins(audit, some);
  const failing = followUps.filter(({ needsAttention }) => needsAttention).map(({ key }) => key);
  const marked = rows.filter(({ key }) => key.startsWith(STUCK_RANGE.from)).map(keyOfStuckEntry);
  await eachAtOnce(failing, async (key) => {
    const pair = await readPair(audit, key);
    if (pair?.entry && !pair.mark && readable(pair.entry)?.needsAttention) {
      report(audit, key, "keeps failing, but is not marked as needing attention");
    }
  });
  await eachAtOnce(marked, async (key) => {
    const pair = await readPair(audit, key);
    if (pair?.mark === undefined) return;
    if (pair.entry === undefined) report(audit, key, "is marked as needing attention, but does not exist");
    else if (readable(pair.entry)?.needsAttention === false) {
      report(audit, key, "is marked as needing attention, but does not keep failing");
    }
  });
}

function report(audit: Audit, key: string, fault: string, origin?: string): void {
  audit.report("follow-up", `The follow-up ${label(key)} ${fault}.`, undefined, origin);
}

function checkRow(audit: Audit, row: StoredEntry): FollowUp | undefined {
  const key = row.key.slice(FOLLOW_UP_RANGE.from.length);
  if (row.dueAt === null) return void report(audit, key, "has no due time, so it will never start");
  try {
    const followUp = followUpOf(row);
    if (typeof followUp.origin === "string" && typeof followUp.at === "number") return followUp;
    report(audit, key, "has lost its origin or its time");
  } catch (error) {
    const cause = (error instanceof Error ? error.cause : undefined) ?? error;
    report(audit, key, `cannot be read: ${messageOf(cause).replace(/\.$/, "")}`);
  }
  return undefined;
}

/** An origin that is missing may have been pruned. */
async function checkOrigins(audit: Audit, followUps: readonly FollowUp[]): Promise<void> {
  const origins = [...new Set(followUps.map(({ origin }) => origin))];
  const { refs } = await audit.connection.read({ entities: NONE, refs: origins, keys: NONE });
  for (const { key, origin } of followUps) {
    const status = refs[origins.indexOf(origin)]?.status ?? "committed";
    if (status !== "committed") report(audit, key, `was scheduled by ${origin}, which is ${status}`, origin);
  }
}

/** A read of entries need not be one snapshot, so it counts only if a second read finds both unchanged. */
async function readPair(
  { connection }: Audit,
  key: string,
): Promise<Record<"entry" | "mark", StoredEntry | undefined> | undefined> {
  const keys = [followUpEntryKey(key), STUCK_RANGE.from + key];
  const [entry, mark] = (await connection.entries?.get(keys)) ?? [];
  const [entryAgain, markAgain] = (await connection.entries?.get(keys)) ?? [];
  return entry?.tag === entryAgain?.tag && mark?.tag === markAgain?.tag ? { entry, mark } : undefined;
}

function readable(entry: StoredEntry): FollowUp | undefined {
  try {
    return followUpOf(entry);
  } catch {
    // `checkRow` reports it.
    return undefined;
  }
}
