/** Commits and rolls back prepared transactions. */

import type { QueryResult, Sessions } from "./participant-sessions.js";

export type Ending = "COMMIT" | "ROLLBACK";

const NO_SUCH_TRANSACTION = "42704";
const NOT_PERMITTED = "42501";

export function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | undefined)?.code);
}

/** Returns false if there is no such prepared transaction. `id` is quoted. */
export async function endPrepared(sessions: Sessions, ending: Ending, id: string): Promise<boolean> {
  const end = (query: (sql: string) => Promise<QueryResult>): Promise<boolean> =>
    query(`${ending} PREPARED ${id}`).then(
      () => true,
      (error: unknown) => (codeOf(error) === NO_SUCH_TRANSACTION ? false : Promise.reject(error)),
    );
  try {
    return await end((sql) => sessions.queryAlone(sql));
  } catch (error) {
    if (codeOf(error) !== NOT_PERMITTED) throw error;
  }
  // Only the role that prepared it may end it, and a connection of this pool or another may have had a different one.
  const { rows } = await sessions.queryAlone(
    `SELECT quote_ident(owner) AS owner FROM pg_prepared_xacts WHERE gid = ${id}`,
  );
  const owner = rows[0]?.owner;
  if (owner === undefined) return false;
  // The command cannot run in a transaction, so SET LOCAL is no use, and the connection is not given back.
  return sessions.borrowAndClose(async (query) => {
    await query(`RESET SESSION AUTHORIZATION; SET ROLE ${owner}`).catch((cause: unknown) => {
      if (codeOf(cause) !== NOT_PERMITTED) throw cause;
      const message = `The role ${owner} prepared ${id}, and only it may end it. Grant ${owner} to the pool's user.`;
      throw new Error(message, { cause });
    });
    return end(query);
  });
}

/** For a prepared transaction that was not found: says what is wrong, unless it has ended the way it should. */
export async function wrongEnding(sessions: Sessions, ending: Ending, xid: string): Promise<string | undefined> {
  const { rows } = await sessions.queryAlone("SELECT pg_xact_status($1::xid8) AS status", [xid]);
  const status = rows[0]?.status;
  if (status === "aborted" && ending === "COMMIT")
    return "Someone else rolled its prepared transaction back, so its rows are lost.";
  if (status === "committed" && ending === "ROLLBACK")
    return "Someone else committed its prepared transaction, so its rows stay.";
  // Another process is in the middle of ending it, or this is another server.
  if (status === "in progress") throw new Error("Its prepared transaction was not found, but has not ended.");
  return undefined;
}
