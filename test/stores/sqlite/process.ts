/** Another process on a test's file. It makes entities named in its calls, and says what it finds. */

import Sqlite from "better-sqlite3";
import { createEngine, defineEntity, type Engine } from "earnest-store";
import { sqliteStore } from "earnest-store/sqlite";
import { range, write } from "../../../src/testing/conformance/kit.js";
import { THREAD_PAGES } from "../../../stores/sqlite/checkpoint-thread.js";
import { Session } from "../../../stores/sqlite/session.js";
import { answerCalls } from "../../support/processes.js";

const Note = defineEntity<string>("note");
const path = JSON.parse(process.argv[2] as string) as string;
let engine: Engine;

const commands = {
  async open(borrowed = false): Promise<void> {
    engine = await createEngine({ store: sqliteStore(borrowed ? new Sqlite(path) : path), recovery: false });
  },
  create: async (id: string): Promise<boolean> => (await engine.create(Note, id, "theirs")).ok,
  ids: async (): Promise<string[]> => (await engine.list(Note, { limit: 1_000 })).items.map(({ id }) => id),
  visitThrough(nativeBinding: string): void {
    new Sqlite(path, { nativeBinding }).exec("PRAGMA schema_version").close();
  },
  /** Leaves a store open, with its thread in the middle of a checkpoint. */
  async startCopying(exits: boolean): Promise<void> {
    const { openSide } = Session.prototype;
    let opening: Promise<unknown> | undefined;
    Session.prototype.openSide = function () {
      const side = openSide.call(this);
      opening = side;
      return side;
    };
    const connection = await sqliteStore(path).open();
    const long = (number: number, pages: number) => [write(number, { journal: "x".repeat(pages * 4_096) })];
    await connection.write(long(1, 1_200));
    await connection.write(range(16, 2).map((number) => write(number)));
    if (!(await opening)) process.exit(1);
    await new Promise(setImmediate);
    await connection.write(long(18, THREAD_PAGES));
    if (exits) process.exit();
  },
  close: (): Promise<void> => engine.close(),
};

export type Commands = typeof commands;
answerCalls(commands);
