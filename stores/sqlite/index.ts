import Sqlite from "better-sqlite3";
import { EarnestError, type Store } from "../../src/store/contract.js";
import { openConnection } from "./open.js";
import { DEFAULT_PREFIX, resolveOptions, type SqliteDatabase, type SqliteOptions } from "./options.js";

export type { SqliteDatabase, SqliteOptions };

/**
 * A store in a SQLite file, which any number of processes on one machine may share.
 *
 * @param source A path, or your own better-sqlite3 `Database`, which is switched to WAL and left open on `close()`.
 *
 * @example
 * ```ts
 * import { createEngine } from "earnest-store";
 * import { sqliteStore } from "earnest-store/sqlite";
 *
 * const engine = await createEngine({ store: sqliteStore("shop.db"), actions: [pay] });
 * ```
 */
export function sqliteStore(source: string | SqliteDatabase, options?: SqliteOptions): Store {
  const valid = typeof source === "string" ? source.trim() !== "" : typeof source?.prepare === "function";
  if (!valid) {
    throw new EarnestError(
      "invalid-argument",
      'sqliteStore needs the path of a file, such as "shop.db", or a better-sqlite3 Database.',
    );
  }
  const settings = resolveOptions(options);
  const file = typeof source === "string" ? source : source.name;
  // One file can hold a store under each prefix.
  const name = settings.prefix === DEFAULT_PREFIX ? file : `${file} (prefix ${settings.prefix})`;
  let shared = source;
  return {
    name,
    async open(open) {
      // Every connection to ":memory:" would get a database of its own, so this store's connections share one.
      if (shared === ":memory:") shared = new Sqlite(shared);
      return openConnection(shared, { ...settings, name, create: open?.create ?? true });
    },
  };
}
