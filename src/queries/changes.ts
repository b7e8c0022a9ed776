import { checkOptions, checkSignal, invalid, show } from "../checks.js";
import { COMMITTED, type Core, closedError } from "../engine/core.js";
import { EarnestError } from "../errors.js";
import { asEntity } from "../model/entity.js";
import type { Shape } from "../model/operation.js";
import { readState } from "../model/states.js";
import type { FeedPage, StoredRevision } from "../store/contract.js";
import type { Change, ChangesOptions } from "./types.js";

const PAGE_SIZE = 256;
/** How soon a commit by another process is noticed. This engine's own are noticed at once. */
const POLL_MS = 50;

/** Besides its position, a cursor remembers the store and how much had been pruned, so that it can notice a gap. */
interface Cursor {
  readonly store: string;
  readonly position: number;
  readonly prunedCount: number;
}

/** The entities that a reader wants, by name. */
type Shapes = ReadonlyMap<string, Shape>;

export function changes(core: Core, options?: ChangesOptions): AsyncGenerator<Change, void> {
  if (core.phase !== "open") throw closedError();
  checkOptions("changes", options, ["after", "entities", "signal"]);
  const only = options?.entities === undefined ? undefined : shapesOf(core, options.entities);
  const after = options?.after ?? undefined;
  const reader = { signal: checkSignal(options?.signal), hasReturned: false };
  const feed = iterate(core, after === undefined ? undefined : parseCursor(after), only, reader);
  // A generator's own `return` waits behind a pending `next`, which on a quiet store never ends.
  const finish = feed.return.bind(feed);
  feed.return = (value) => {
    reader.hasReturned = true;
    core.wakeups.wake(COMMITTED);
    return finish(value);
  };
  return feed;
}

async function* iterate(
  core: Core,
  start: Cursor | undefined,
  only: Shapes | undefined,
  reader: { readonly signal: AbortSignal | undefined; readonly hasReturned: boolean },
): AsyncGenerator<Change, void> {
  const { signal } = reader;
  const isOver = (): boolean => core.phase !== "open" || reader.hasReturned || signal?.aborted === true;
  for (let cursor = start; !isOver(); ) {
    const commitsSeen = core.commits;
    const page = await core.call(() => core.connection.feed(cursor?.position ?? 0, PAGE_SIZE + 1));
    if (cursor) checkCursor(cursor, page);
    const { revisions, marks } = page;
    cursor = { store: marks.id, position: cursor?.position ?? 0, prunedCount: marks.prunedCount };

    // The extra row only tells whether the last one of the page ends its transaction.
    for (const [i, row] of revisions.slice(0, PAGE_SIZE).entries()) {
      if (isOver()) return;
      const { entity, id, revision, ref, at, position } = row;
      cursor = { ...cursor, position };
      if (only && !only.has(entity)) continue;
      const shape = only?.get(entity) ?? core.registry.shape(entity);
      const text = `${cursor.store}-${position}-${cursor.prunedCount}`;
      const state = await stateOf(shape, row, text);
      const endsTransaction = only ? await isLastWanted(core, only, revisions, i) : revisions[i + 1]?.ref !== ref;
      yield {
        cursor: text,
        entity,
        id,
        revision,
        state,
        version: (shape ?? row).version,
        ref,
        at,
        endsTransaction,
      };
    }
    const isCaughtUp = revisions.length <= PAGE_SIZE && commitsSeen === core.commits;
    if (isCaughtUp && !isOver()) await core.wakeups.sleep(POLL_MS, COMMITTED, signal);
    else await new Promise<void>((resolve) => core.clock.soon(resolve));
  }
}

function shapesOf(core: Core, entities: unknown): Shapes {
  if (!Array.isArray(entities) || entities.length === 0) {
    throw invalid(`entities must be an array of one entity or more, but is ${show(entities)}.`);
  }
  const shapes = entities.map(asEntity);
  for (const shape of shapes) core.registry.learn(shape);
  return new Map(shapes.map((shape) => [shape.name, shape]));
}

async function stateOf(shape: Shape | undefined, row: StoredRevision, cursor: string): Promise<unknown> {
  try {
    return await readState(shape, row);
  } catch (error) {
    if (!(error instanceof EarnestError)) throw error;
    const message = `${error.message} To skip this revision, resume after the cursor ${cursor}.`;
    throw new EarnestError(error.code, message, { cause: error.cause, ref: row.ref, cursor });
  }
}

/** Whether no later row of the same transaction passes the filter. The transaction may go on beyond the page. */
async function isLastWanted(core: Core, only: Shapes, page: readonly StoredRevision[], at: number): Promise<boolean> {
  const ref = page[at]?.ref;
  for (let rows = page, from = at + 1; ; from = 0) {
    const decisive = rows.find((row, i) => i >= from && (row.ref !== ref || only.has(row.entity)));
    if (decisive) return decisive.ref !== ref;
    const last = rows[PAGE_SIZE];
    if (last === undefined) return true;
    rows = (await core.call(() => core.connection.feed(last.position, PAGE_SIZE + 1))).revisions;
  }
}

function parseCursor(text: unknown): Cursor {
  const [, store, position, prunedCount] =
    (typeof text === "string" && /^(\w+)-(\d{1,16})-(\d{1,16})$/.exec(text)) || [];
  if (store !== undefined) return { store, position: Number(position), prunedCount: Number(prunedCount) };
  throw new EarnestError("invalid-cursor", `after must be the cursor of a change, but is ${show(text)}.`);
}

function checkCursor({ store, position, prunedCount }: Cursor, { marks, last }: FeedPage): void {
  if (store !== marks.id || position > last) {
    const origin =
      store === marks.id
        ? "is ahead of this store, which may have been restored from a backup"
        : "is from another store";
    throw new EarnestError("invalid-cursor", `The cursor ${origin}. Start again without after.`);
  }
  if (position < marks.prunedThrough && prunedCount !== marks.prunedCount) {
    throw new EarnestError("pruned", "Changes after the cursor have been pruned. Start again without after.");
  }
}
