/** `holds`: who has a quantity's units. */

import type { Admin } from "../../admin/admin.js";
import { label, named } from "../../admin/labels.js";
import type { FoundHold } from "../../admin/quantities.js";
import type { EntityKey } from "../../admin/vocabulary.js";
import { number } from "../../base/format.js";
import { CommandError, EXIT, usage } from "../exit.js";
import { type ListingFlags, printListing } from "../output/listing.js";
import { Table } from "../output/table.js";
import { type Line, type Span, strong } from "../output/text.js";
import { timestamp } from "../output/time.js";
import { statusOf } from "../output/transaction.js";
import { shellWord } from "../output/values.js";
import { type CommonFlags, withSession } from "../session.js";

const HEADINGS = ["REF", "UNITS", "STATUS", "UNTIL", "KEY"];
/** How many holds `get` shows. */
export const FIRST_HOLDS = 10;

function row({ ref, units, status, expiresAt, deadline, key }: FoundHold): Span[] {
  const word = status === "waiting" || status === "expired" ? status : statusOf(status);
  const until = expiresAt ?? deadline;
  return [ref, number(units), word, until === undefined ? "-" : timestamp(until), key ? label(key) : "-"];
}

export function holds(
  flags: CommonFlags & ListingFlags & { readonly quantity: string; readonly id: string },
  signal: AbortSignal,
): Promise<void> {
  const key = { entity: flags.quantity, id: flags.id };
  return withSession(flags, signal, async ({ admin }) => {
    const head = await admin.entityHead(key);
    if (head === undefined || head.revision < 0) {
      const why = head?.holder ? `does not exist yet, but is held by ${head.holder}` : "has never been added to";
      throw new CommandError(EXIT.notFound, `${named(key)} ${why}.`);
    }
    if (!head.isQuantity) throw usage(`${named(key)} is an entity, not a quantity. Use get to see what holds it.`);
    const none = `Nobody holds units of ${named(key)}.`;
    const read = ({ limit = 1, after }: { limit?: number; after?: string }) => admin.unitHolds(key, limit, after);
    await printListing({ headings: HEADINGS, none, read, row }, flags, signal);
  });
}

/** For `get`. */
export function holdLines({ entity, id }: EntityKey, { items, next }: Awaited<ReturnType<Admin["unitHolds"]>>): Line[] {
  if (items.length === 0) return [];
  const more = `  There are more: earnest holds ${shellWord(entity)} ${shellWord(id)} --all`;
  const table = new Table(HEADINGS, { indent: "  ", clipLast: true }).lines(items.map(row));
  return ["", [strong("Units held")], ...table, ...(next === undefined ? [] : [more])];
}
