/** Another process on a test's file. It makes entities named in its calls, and says what it finds. */

import Sqlite from "better-sqlite3";
import { createEngine, defineEntity, type Engine } from "earnest-store";
import { sqliteStore } from "earnest-store/sqlite";
import { answerCalls } from "../../support/processes.js";

const Note = defineEntity<string>("note");
const path = JSON.parse(process.argv[2] as string) as string;
let engine: Engine;

const commands = {
  async open(borrowed = false): Promise<void> {
    engine = await createEngine({ store: sqliteStore(borrowed ? new Sqlite(path) : path), recovery: false });
  },
  create: async (id: string): Promise<boolean> => (await engine.create(Note, id, "theirs")).ok,
  erase: async (id: string): Promise<boolean> => (await engine.erase(Note, id)).ok,
  ids: async (): Promise<string[]> => (await engine.list(Note, { limit: 1_000 })).items.map(({ id }) => id),
  visitThrough(nativeBinding: string): void {
    new Sqlite(path, { nativeBinding }).exec("PRAGMA schema_version").close();
  },
  close: (): Promise<void> => engine.close(),
};

export type Commands = typeof commands;
answerCalls(commands);
