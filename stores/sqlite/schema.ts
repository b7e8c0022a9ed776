/** Every revision whose number leaves this remainder is indexed; the others are reached by following links from one. */
export const LANDMARK_EVERY = 32;
export const IS_LANDMARK = `revision % ${LANDMARK_EVERY} = ${LANDMARK_EVERY - 1}`;

/** The rows of the status index. A query must repeat this condition word for word to use it. */
export const IS_UNUSUAL = "(status <> 'committed' OR due_at IS NOT NULL)";

/**
 * Migration n takes a store from format n to n + 1. Released migrations never change. They only add, since a
 * process of an earlier release may be running.
 *
 * A commit costs the pages it dirties, so nearly everything here grows at its end. Only the thin heads (but see
 * `appendedHeads`), the keys and the landmarks are written at random.
 */
export function migrations(p: string): string[] {
  return [
    `CREATE TABLE ${p}store (
      format INTEGER NOT NULL,
      id TEXT NOT NULL,
      pruned_through INTEGER NOT NULL,
      pruned_count INTEGER NOT NULL,
      loading INTEGER NOT NULL,
      instance TEXT NOT NULL
    );
    INSERT INTO ${p}store VALUES (0, lower(hex(randomblob(6))), 0, 0, 0, lower(hex(randomblob(6))));

    CREATE TABLE ${p}heads (
      entity TEXT NOT NULL,
      id TEXT NOT NULL,
      revision INTEGER NOT NULL,
      position INTEGER,
      tag INTEGER NOT NULL,
      holder TEXT,
      PRIMARY KEY (entity, id)
    ) WITHOUT ROWID;

    CREATE TABLE ${p}revisions (
      position INTEGER PRIMARY KEY,
      previous INTEGER,
      entity TEXT NOT NULL,
      id TEXT NOT NULL,
      revision INTEGER NOT NULL,
      ref TEXT NOT NULL,
      at INTEGER NOT NULL,
      version INTEGER NOT NULL,
      state TEXT
    );
    CREATE INDEX ${p}landmarks ON ${p}revisions (entity, id, revision) WHERE ${IS_LANDMARK};

    CREATE TABLE ${p}transactions (
      ref TEXT NOT NULL,
      tag INTEGER NOT NULL,
      status TEXT NOT NULL,
      due_at INTEGER,
      key TEXT,
      actions TEXT NOT NULL,
      part_count INTEGER NOT NULL,
      journal TEXT NOT NULL
    );
    CREATE UNIQUE INDEX ${p}refs ON ${p}transactions (ref);
    CREATE UNIQUE INDEX ${p}keys ON ${p}transactions (key) WHERE key IS NOT NULL;
    CREATE INDEX ${p}statuses ON ${p}transactions (status, due_at, ref) WHERE ${IS_UNUSUAL};

    CREATE TABLE ${p}parts (
      ref TEXT NOT NULL,
      number INTEGER NOT NULL,
      journal TEXT NOT NULL,
      PRIMARY KEY (ref, number)
    );`,

    `CREATE TABLE ${p}entries (
      key TEXT NOT NULL,
      tag INTEGER NOT NULL,
      due_at INTEGER,
      value TEXT NOT NULL
    );
    CREATE UNIQUE INDEX ${p}entry_keys ON ${p}entries (key);
    CREATE INDEX ${p}entry_times ON ${p}entries (due_at, key) WHERE due_at IS NOT NULL;`,
  ];
}

/**
 * For a new store only. Heads lie in order of creation, so the entities that are in use share pages, and an id is written
 * at random just once, into the key's index. The same statements serve both layouts. A store that exists keeps its own,
 * since copying the table would lock its writers out, and could break the views and foreign keys of its owner.
 */
export function appendedHeads(p: string): string {
  return `DROP TABLE ${p}heads;
    CREATE TABLE ${p}heads (
      entity TEXT NOT NULL,
      id TEXT NOT NULL,
      revision INTEGER NOT NULL,
      position INTEGER,
      tag INTEGER NOT NULL,
      holder TEXT,
      PRIMARY KEY (entity, id)
    );`;
}

/** The tables and indexes that a store takes after a format. The very first is the table that records it. */
export function reservedNames(p: string, format = 0): string[] {
  return migrations(p)
    .slice(format)
    .flatMap((sql) => sql.match(/(?<=CREATE (?:TABLE|INDEX|UNIQUE INDEX) )\w+/g) ?? []);
}
