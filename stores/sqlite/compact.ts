/**
 * Takes overwritten and deleted text out of the database and its log.
 *
 * Only VACUUM does that for certain. `secure_delete` zeroes a row where it is now, but SQLite leaves copies in the unused
 * part of a page when it rearranges rows, and whoever wrote without that setting left more in free and reused pages.
 */

import { setTimeout as sleep } from "node:timers/promises";
import { EarnestError, messageOf } from "../../src/store/contract.js";
import { explain, isBusy } from "./errors.js";
import { withBlockingNotice, withRewriteNotice } from "./rewrite-notice.js";
import type { Session } from "./session.js";
import { SideConnection } from "./side-connection.js";

const RETRY_MS = 2;
const REWRITE = "VACUUM main";
const EMPTY_LOG = "PRAGMA main.wal_checkpoint(TRUNCATE)";

/** One runs at a time. Those that are asked for meanwhile share the next. */
export function compactor(session: Session): () => Promise<void> {
  let last: Promise<unknown> = Promise.resolve();
  let next: Promise<void> | undefined;
  return () => {
    next ??= last.then(() => {
      next = undefined;
      return compact(session);
    });
    // Its own callers hear of a failure.
    last = next.catch(() => {});
    return next;
  };
}

async function compact(session: Session): Promise<void> {
  const db = await session.run(() => session.database);
  const { path } = session;
  if (path === undefined) return;
  // A borrowed database may have a key, collations or functions that only its own connection knows.
  const side = session.borrowed ? undefined : await SideConnection.open(db, path, session.settings);
  if (side === undefined) return compactHere(session, path);
  await withRewriteNotice(path, () => compactAside(session, side)).finally(() => side.close());
}

async function compactHere(session: Session, path: string): Promise<void> {
  // Each try has its own notice. One that stayed up between tries would have this wait for any lock without end.
  const run = (work: () => unknown): Promise<unknown> => session.run(() => withBlockingNotice(path, work));
  await run(() => session.database.exec(REWRITE));
  await emptyLog(session, () => run(() => session.statement(EMPTY_LOG).get()));
}

async function compactAside(session: Session, side: SideConnection): Promise<void> {
  const pragma = (source: string): Promise<unknown> => session.run(() => session.database.pragma(source));
  // Otherwise the first commit here after the rewrite would copy all of it out of the log, on the event loop.
  const pages = await pragma("wal_autocheckpoint");
  await pragma("wal_autocheckpoint = 0");
  try {
    await session.whileHoldingLock(() => runAside(session, side, REWRITE));
    // The copying is done first in the mode that lets writers go on.
    await runAside(session, side, "PRAGMA main.wal_checkpoint(PASSIVE)");
    await emptyLog(session, () => runAside(session, side, EMPTY_LOG));
  } finally {
    await pragma(`wal_autocheckpoint = ${pages}`);
  }
}

async function runAside(session: Session, side: SideConnection, sql: string): Promise<unknown> {
  const { name, busyTimeoutMs } = session.settings;
  for (const started = performance.now(); ; await sleep(RETRY_MS)) {
    // Throws if the connection has been closed, or has lost its files.
    await session.run(() => {});
    try {
      return await side.run(sql);
    } catch (cause) {
      if (!isBusy(cause)) throw explain(cause, name);
      if (performance.now() - started < busyTimeoutMs) continue;
      const message = `${name} cannot be compacted: another connection has locked it for ${busyTimeoutMs} ms (${messageOf(cause)}).`;
      throw new EarnestError("store-busy", message, { cause });
    }
  }
}

/** The old pages stay in the database until the log has been copied there, and older ones in the log until it is cut. */
async function emptyLog(session: Session, tryOnce: () => Promise<unknown>): Promise<void> {
  const { name, busyTimeoutMs } = session.settings;
  for (const started = performance.now(); ; await sleep(RETRY_MS)) {
    const [isBlocked] = (await tryOnce()) as [number];
    if (!isBlocked) return;
    if (performance.now() - started < busyTimeoutMs) continue;
    const message = `Old bytes are still in ${name} and its log: for ${busyTimeoutMs} ms another connection, such as a reader or a backup in another process, has kept the log from being reset. End its transaction.`;
    throw new EarnestError("store-busy", message);
  }
}
