/** `list`, `get` and `history`. They show states as they were stored, without the application's `migrate`. */

import type { Admin } from "../../admin/admin.js";
import { label, named } from "../../admin/labels.js";
import { areQuantities, hasHeldUnits } from "../../admin/quantities.js";
import type { EntityKey, Pending } from "../../admin/vocabulary.js";
import type { HistoryItem, Snapshot } from "../../index.js";
import { CommandError, EXIT, usage } from "../exit.js";
import { printJson } from "../output/json.js";
import { type Listing, type ListingFlags, printListing } from "../output/listing.js";
import { type Field, fields } from "../output/table.js";
import { print, tell } from "../output/terminal.js";
import { strong } from "../output/text.js";
import { moment, timestamp } from "../output/time.js";
import { statusOf, waitingFields } from "../output/transaction.js";
import { block, brief, changesBetween } from "../output/values.js";
import { type CommonFlags, withSession } from "../session.js";
import { FIRST_HOLDS, holdLines } from "./holds.js";

type ListFlags = CommonFlags & ListingFlags & { readonly entity?: string; readonly prefix?: string };

export function list(flags: ListFlags, signal: AbortSignal): Promise<void> {
  const { entity, prefix } = flags;
  if (entity === undefined && (prefix ?? flags.after) !== undefined) throw usage("Name the entity to list.");
  return withSession(flags, signal, async ({ admin }) => {
    if (entity === undefined) return listKinds(admin, flags);
    await requireKind(admin, entity);
    let isQuantity = false;
    const unitHolders = (state: unknown): string => (isQuantity && hasHeldUnits(state) ? "see holds" : "-");
    const listing: Listing<Snapshot> = {
      headings: ["ID", "REVISION", "HELD BY", "STATE"],
      none: `No ${label(entity)} matches.`,
      async read(options) {
        const page = await admin.listEntities(entity, { ...options, prefix });
        isQuantity ||= await areQuantities(admin, entity, page.items);
        return page;
      },
      row: ({ id, revision, pending, state }) => [
        label(id),
        String(revision),
        pending ? statusOf(pending.status, `${label(pending.action)} (${pending.status})`) : unitHolders(state),
        brief(state),
      ],
    };
    await printListing(listing, flags, signal);
  });
}

async function listKinds(admin: Admin, { json }: CommonFlags): Promise<void> {
  const names = await admin.entityNames();
  if (json) printJson({ entities: names });
  else if (names.length === 0) tell(["The store has no entities."]);
  else print(names.map(label));
}

export async function requireKind(admin: Admin, entity: string): Promise<void> {
  if (await admin.hasEntityNamed(entity)) return;
  const names = (await admin.entityNames()).map(label).join(", ") || "none";
  throw new CommandError(EXIT.notFound, `The store has no entity named ${label(entity)}. It has: ${names}.`);
}

export function get(flags: CommonFlags & EntityKey & { revision?: number }, signal: AbortSignal): Promise<void> {
  const { entity, id, revision } = flags;
  return withSession(flags, signal, async ({ admin }) => {
    const found = await admin.getEntity({ entity, id }, revision);
    if (found === undefined) throw await absence(admin, { entity, id }, revision);
    const hasHolds = revision === undefined && (await admin.entityHead({ entity, id }))?.isQuantity;
    const holds = hasHolds ? await admin.unitHolds({ entity, id }, FIRST_HOLDS) : undefined;
    if (flags.json) return printJson({ entity, ...found, holds });
    const rows: Field[] = [
      [holds ? "Quantity" : "Entity", strong(named(flags))],
      ["Revision", String(found.revision)],
      ["State", block(found.state)],
      ...(found.pending ? holdFields(found.pending, admin.now()) : []),
    ];
    print([...fields(rows), ...(holds ? holdLines(flags, holds) : [])]);
  });
}

function holdFields({ ref, action, status, plan, expiresAt, waiting }: Pending, now: number): Field[] {
  return [
    ["Held by", statusOf(status, `${ref}: ${label(action)}, ${status}`)],
    ["Its plan", block(plan)],
    ...waitingFields(waiting, now),
    ["Expires", expiresAt === Infinity ? undefined : moment(expiresAt, now)],
  ];
}

/** Tells apart the ways in which there can be no state to show. */
async function absence(admin: Admin, key: EntityKey, revision?: number): Promise<CommandError> {
  await requireKind(admin, key.entity);
  const head = await admin.entityHead(key);
  const wanted = revision ?? head?.revision ?? -1;
  let why = `has no revision ${wanted}: the newest is ${head?.revision}`;
  if (head === undefined || head.revision < 0) {
    why = head?.holder ? `does not exist yet, but is held by ${head.holder}` : "does not exist";
  } else if (wanted <= head.revision) {
    const isKept = await admin.keepsRevision(key, wanted);
    why = isKept ? `was removed in revision ${wanted}` : `no longer has revision ${wanted}: it was pruned`;
    const page = isKept ? await admin.history(key, { after: wanted - 1, limit: 1 }) : undefined;
    if (page?.items[0]?.erased) why = `has no state at revision ${wanted}: it was erased`;
  }
  return new CommandError(EXIT.notFound, `${named(key)} ${why}.`);
}

export function history(flags: CommonFlags & ListingFlags & EntityKey, signal: AbortSignal): Promise<void> {
  const { entity, id } = flags;
  if (!/^\d{0,15}$/.test(flags.after ?? "")) throw usage("--after must be the number of a revision.");
  return withSession(flags, signal, async ({ admin }) => {
    const head = await admin.entityHead({ entity, id });
    if (head === undefined || head.revision < 0) throw await absence(admin, { entity, id });
    let previous = flags.after ? (await admin.getEntity({ entity, id }, Number(flags.after)))?.state : undefined;
    const listing: Listing<HistoryItem> = {
      headings: ["REVISION", "TIME", "ACTION", "REF", "CHANGE"],
      none: `${named(flags)} has no later revision.`,
      read: (page) => admin.history({ entity, id }, page),
      row({ revision, at, steps, ref, state, erased }) {
        const change = erased ? "erased" : describeChange(previous, state);
        previous = state;
        const actions = [...new Set(steps.map(({ action }) => label(action)))].join(", ");
        return [String(revision), timestamp(at), actions || "(pruned)", ref, change];
      },
    };
    await printListing(listing, flags, signal);
  });
}

function describeChange(before: unknown, after: unknown): string {
  if (after === undefined) return "removed";
  return before === undefined ? brief(after) : changesBetween(before, after, brief).join("; ") || "none";
}
