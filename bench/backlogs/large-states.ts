import { randomBytes } from "node:crypto";
import { createEngine, defineEntity, type Store, unwrap } from "../../src/index.js";
import { expectEqual } from "../harness/contender.js";
import { type Cost, costOf } from "./cost.js";

/** Just under the default limit on a value, and random, since PostgreSQL compresses text. */
const TEXT_BYTES = 2 ** 20 - 100;

const Note = defineEntity<{ text: string }>("note");
const rewrite = Note.update("rewrite", () => ({
  text: randomBytes(TEXT_BYTES).toString("base64").slice(0, TEXT_BYTES),
}));

/** Leaves `count` states of 1 MiB that later ones have replaced. */
export async function writeLargeStates(store: Store, count: number): Promise<void> {
  const engine = await createEngine({ store, actions: [rewrite], recovery: false });
  unwrap(await engine.create(Note, "note", { text: "" }));
  for (let written = 0; written <= count; written++) unwrap(await engine.apply(rewrite, "note"));
  await engine.close();
}

export async function pruneLargeStates(store: Store, count: number): Promise<Cost> {
  const engine = await createEngine({ store, recovery: false });
  const cost = await costOf(async () => {
    expectEqual("the revisions pruned", (await engine.prune({ before: Infinity })).revisions, count + 1);
  });
  await engine.close();
  return cost;
}
