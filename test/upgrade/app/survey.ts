/** Everything that the API can say about a store, for comparing one version's answers with another's. */

import { type Change, type EarnestError, type Engine, type Entity, type Page, unwrap } from "earnest-store";
import { runJournal } from "earnest-store/runs";
import { Box, Order, Wallet } from "./model.js";
import { store } from "./settings.js";

export const VALUE_DATE = "2030-01-31";

export type Cursors = Record<"overtaken" | "beforePrune" | "afterPrune", string | undefined>;
export type Survey = Awaited<ReturnType<typeof survey>>;

/** The feed never ends by itself, so it is read up to a mark. */
export async function markFeed(engine: Engine, mark: string): Promise<void> {
  unwrap(await engine.create(Box, mark, { contents: "mark" }));
}

export async function readFeed(engine: Engine, mark: string, after?: string): Promise<Change[]> {
  const changes: Change[] = [];
  for await (const change of engine.changes({ after })) {
    changes.push(change);
    if (change.id === mark) break;
  }
  return changes;
}

/** The pages are small, so that there are several. */
export async function everyItem<Item>(read: (page: { after?: string; limit: number }) => Promise<Page<Item>>) {
  const items: Item[] = [];
  let after: string | undefined;
  do {
    const page = await read({ after, limit: 25 });
    items.push(...page.items);
    after = page.next;
  } while (after !== undefined);
  return items;
}

export async function survey(engine: Engine, mark: string, cursors: Partial<Cursors>) {
  const feed = await readFeed(engine, mark);
  const resumed: Record<string, Change[] | string> = {};
  for (const [name, cursor] of Object.entries(cursors)) {
    resumed[name] = await readFeed(engine, mark, cursor).catch((error: EarnestError) => error.code);
  }
  return {
    feed,
    resumed,
    orders: await surveyEntity(engine, Order, feed),
    boxes: await surveyEntity(engine, Box, feed),
    wallets: await surveyEntity(engine, Wallet, feed),
    transactions: await everyItem((page) => engine.transactions(page)),
    parkedPayments: await everyItem((page) => engine.transactions({ status: "parked", entity: Order, ...page })),
    journals: await surveyJournals(),
    runs: await surveyRuns(engine),
  };
}

async function surveyEntity<State, Input>(engine: Engine, entity: Entity<State, Input>, feed: Change[]) {
  const ids = [...new Set(feed.filter((change) => change.entity === entity.name).map(({ id }) => id))];
  const describe = async (id: string) => ({
    id,
    now: await engine.get(entity, id),
    atFirst: await engine.get(entity, id, { revision: 0 }),
    history: await everyItem((page) => engine.history(entity, id, page)),
  });
  return { list: await everyItem((page) => engine.list(entity, page)), each: await Promise.all(ids.map(describe)) };
}

/** A timeline leaves some events out, and does not tell how its journal is stored. */
async function surveyJournals() {
  const connection = await store.open();
  const rows = await connection.transactions({ limit: 1_000 }).finally(() => connection.close());
  const text = rows.flatMap(({ parts, journal }) => [...parts, journal]).join();
  return {
    eventTypes: [...new Set(text.match(/(?<="type":")\w+/g))],
    keysWithSealedParts: rows.filter(({ parts }) => parts.length > 0).map(({ key }) => key),
  };
}

async function surveyRuns(engine: Engine) {
  const runs = runJournal(engine);
  const listed = await everyItem((page) => runs.list({ by: "valueDate", from: VALUE_DATE, to: VALUE_DATE, ...page }));
  return Promise.all(listed.map(async (run) => ({ run, entries: (await runs.entries(run.id)).items })));
}
