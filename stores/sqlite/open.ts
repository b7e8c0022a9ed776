import { accessSync, constants, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { EarnestError, type StoreConnection } from "../../src/store/contract.js";
import { AUTOMATIC_PAGES } from "./checkpoints.js";
import { connect } from "./connection.js";
import { isAtLeast, versionOf } from "./drivers/built-in.js";
import type { Database, Open } from "./drivers/database.js";
import { loadDriver } from "./drivers/load.js";
import { codeOf, explain, readOnlyError } from "./errors.js";
import { Handle } from "./handle.js";
import type { Settings } from "./options.js";
import { firstColumn } from "./rows.js";
import { appendedHeads, migrations, reservedNames } from "./schema.js";
import { Session } from "./session.js";

export async function openPath(path: string, settings: Settings): Promise<StoreConnection> {
  const open = await loadDriver();
  Handle.releaseUnsound();
  const db = openFile(open, path, settings);
  return start(new Handle(db, settings, (found) => reopen(open, found, settings)), settings);
}

export function openBorrowed(db: Database, settings: Settings): Promise<StoreConnection> {
  Handle.releaseUnsound();
  return start(new Handle(db, settings), settings);
}

/** Throws unless the file holds a store. Unlike opening it, this migrates nothing. */
export async function checkHoldsStore(path: string, settings: Settings): Promise<void> {
  const db = openFile(await loadDriver(), path, { ...settings, create: false });
  try {
    db.pragma(`busy_timeout = ${settings.busyTimeoutMs}`);
    if (readFormat(db, settings) === 0) throw noStoreError(settings);
  } catch (error) {
    throw explain(error, settings.name);
  } finally {
    db.close();
  }
}

function noStoreError({ name }: Settings): EarnestError {
  return new EarnestError("store-missing", `${name} holds no Earnest store. Check the path.`);
}

async function start(handle: Handle, settings: Settings): Promise<StoreConnection> {
  const { db, borrowed } = handle;
  const session = new Session(handle, settings);
  try {
    if (db.isReadOnly) throw readOnlyError(settings.name);
    // Look before changing anything, so that a file we refuse is left as it was.
    const format = await session.read(() => readFormat(db, settings));
    if (format === 0 && !settings.create) throw noStoreError(settings);
    if (format > 0 && db.isReadOnly === undefined) await session.run(() => checkWritable(db, settings));
    await session.run(() => configure(db, settings));
    if (!borrowed) await session.run(() => tune(db));
    await session.run(() => warnIfOld(db, settings));
    await session.run(() => handle.watch());
    if (format < migrations(settings.prefix).length) await session.migrate(() => migrate(handle.db, settings));
    return await session.run(() => connect(session, settings.prefix));
  } catch (error) {
    session.close();
    throw error;
  }
}

function openFile(open: Open, path: string, settings: Settings): Database {
  try {
    checkPath(path, settings.create);
    return open(path, settings.create ? "create" : "write");
  } catch (error) {
    throw explain(error, path);
  }
}

function reopen(open: Open, path: string, settings: Settings): Database {
  const db = openFile(open, path, { ...settings, create: false });
  try {
    configure(db, settings);
    tune(db);
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch (error) {
    if (["ENOENT", "ENOTDIR"].includes((error as NodeJS.ErrnoException).code ?? "")) return false;
    throw error;
  }
}

function checkPath(path: string, create: boolean): void {
  const folder = dirname(resolve(path));
  if (!isFolder(folder)) {
    throw new EarnestError(
      "store-missing",
      `Cannot open ${path}: the folder ${folder} does not exist. Create it first.`,
    );
  }
  const file = statSync(path, { throwIfNoEntry: false });
  if (!file && !create) throw new EarnestError("store-missing", `${path} does not exist. Check the path.`);
  if (file?.isDirectory()) throw new EarnestError("store-invalid", `${path} is a folder. Name a file inside it.`);
  // SQLite takes a file of one byte for an empty database, and would overwrite it.
  if (file?.size === 1) throw explain({ code: "SQLITE_NOTADB" }, path);
  // The mode is checked as well as access, so that root too respects a file marked read-only.
  if (file && (file.mode & 0o222) === 0) throw readOnlyError(path);
  try {
    accessSync(file ? path : folder, constants.W_OK);
  } catch (cause) {
    // Without --allow-sys, Deno may not ask. SQLite then finds out for itself.
    if ((cause as Error).name !== "NotCapable") throw readOnlyError(path, cause);
  }
}

/** 0 if there is no store yet. */
function readFormat(db: Database, { name, prefix }: Settings): number {
  const find = db.prepare("SELECT 1 FROM sqlite_schema WHERE name = ? COLLATE NOCASE AND type <> 'trigger'");
  const taken = reservedNames(prefix).find((reserved) => find.get(reserved));
  if (db.pragma("encoding") !== "UTF-8") {
    throw new EarnestError("store-invalid", `${name} is encoded in UTF-16, which orders ids differently. Use UTF-8.`);
  }
  // A temporary table would take our writes in place of the real one.
  const findTemporary = db.prepare(
    "SELECT 1 FROM sqlite_temp_master WHERE name = ? COLLATE NOCASE AND type <> 'trigger'",
  );
  const hidden = reservedNames(prefix).find((reserved) => findTemporary.get(reserved));
  if (hidden !== undefined) {
    throw new EarnestError(
      "store-invalid",
      `The temporary ${hidden} in ${name} is not Earnest's. Choose another prefix.`,
    );
  }
  if (taken === undefined) return 0;
  const findColumn = db.prepare("SELECT 1 FROM pragma_table_info(?, 'main') WHERE name = 'format'");
  const hasFormat = taken === `${prefix}store` && findColumn.get(taken) !== undefined;
  const format = hasFormat ? Number(firstColumn(db.prepare(`SELECT format FROM ${taken} LIMIT 1`).get())) : 0;
  if (!Number.isInteger(format) || format < 1) {
    throw new EarnestError(
      "store-invalid",
      `The table or index ${taken} in ${name} is not Earnest's. Choose another prefix.`,
    );
  }
  const known = migrations(prefix).length;
  if (format > known) {
    const message = `${name} has format ${format}, newer than the ${known} that this release reads. Upgrade earnest-store.`;
    throw new EarnestError("store-format", message);
  }
  const needed = reservedNames(prefix, format).find((reserved) => find.get(reserved));
  if (needed !== undefined) {
    const message = `The table or index ${needed} in ${name} is not Earnest's, and format ${known} needs that name. Rename it.`;
    throw new EarnestError("store-invalid", message);
  }
  return format;
}

/** SQLite refuses a read-only connection before it asks for the lock, so a busy file need not be waited for. */
function checkWritable(db: Database, { prefix }: Settings): void {
  try {
    db.exec(`DELETE FROM ${prefix}store WHERE 0`);
  } catch (error) {
    if (!codeOf(error).startsWith("SQLITE_BUSY")) throw error;
  }
}

function configure(db: Database, { name, synchronous }: Settings): void {
  // Without "main.", this would switch every attached database too.
  const mode = db.pragma("main.journal_mode = WAL");
  if (mode !== "wal" && !db.isInMemory) {
    throw new EarnestError("store-invalid", `${name} cannot use a write-ahead log. Keep it on a local disk.`);
  }
  // better-sqlite3 defaults to NORMAL under WAL, and macOS syncs to the drive's cache only unless told otherwise.
  db.pragma(`main.synchronous = ${synchronous}`);
  db.pragma(`fullfsync = ${synchronous === "full" ? "ON" : "OFF"}`);
}

/** The first release in which several connections cannot corrupt a write-ahead log. */
const SAFE_VERSION = "3.51.3";

function warnIfOld(db: Database, { name }: Settings): void {
  const version = versionOf(db);
  if (db.isInMemory || isAtLeast(version, SAFE_VERSION)) return;
  process.emitWarning(
    `${name} is open in SQLite ${version}. Versions before ${SAFE_VERSION} can corrupt a database that has several connections. Upgrade ${db.suppliedBy}.`,
    "EarnestWarning",
  );
}

function tune(db: Database): void {
  // A commit that has split a page walks the whole page cache, so a small one is faster, even on a large store.
  db.pragma("cache_size = -2000");
  db.pragma(`wal_autocheckpoint = ${AUTOMATIC_PAGES}`);
}

/** Reads the format again, because another process may have got there first. */
function migrate(db: Database, settings: Settings): void {
  const all = migrations(settings.prefix);
  const format = readFormat(db, settings);
  for (const sql of all.slice(format)) db.exec(sql);
  if (format === 0) db.exec(appendedHeads(settings.prefix));
  db.exec(`UPDATE ${settings.prefix}store SET format = ${all.length}`);
}
