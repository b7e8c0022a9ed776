/** Tells a dead connection from a slow statement. Time alone cannot, so the server is asked. */

import type { ServerSession } from "./activity.js";

const CHECK_EVERY_MS = 2_000;
/** One check is not enough: the answer may be on its way. */
const CONFIRM_AFTER_MS = 1_000;
/** 100 kB a second. Neither side reports the progress of an upload, so it gets the time that a slow link would take. */
const UPLOAD_BYTES_PER_MS = 100;

/** The connection carries nothing, although it is open and the server can be reached. */
export class SilentConnection extends Error {
  constructor() {
    super("the connection went silent, and the server is not working on its statement");
  }
}

export interface WatchedStatement {
  /** The size of its text and parameters. */
  bytesSent(): number;
  /** What its connection has received so far, if the driver tells. */
  bytesReceived(): number | undefined;
  /** `undefined` if the server cannot tell. */
  sessions(): Promise<ServerSession[] | undefined>;
  runsIn(session: ServerSession): boolean;
  /** Called at most once, with the session that the server still keeps for it. */
  onDead(session: ServerSession | undefined): void;
}

/** Watches a statement that has just been sent. Call the result when it is answered. */
export function watchForSilence(statement: WatchedStatement): () => void {
  const sentAt = performance.now();
  let received = statement.bytesReceived();
  let isSuspect = false;
  let isStopped = false;

  const hasHeard = (): boolean => {
    const before = received;
    received = statement.bytesReceived();
    return received !== before;
  };
  const isAlive = ({ doing }: ServerSession): boolean =>
    doing === "working" ||
    (doing === "sending" && received === undefined) ||
    (doing === "receiving" && performance.now() - sentAt < statement.bytesSent() / UPLOAD_BYTES_PER_MS);

  const check = async (): Promise<void> => {
    const sessions = hasHeard() ? undefined : await statement.sessions();
    if (isStopped) return;
    const own = sessions?.filter(statement.runsIn);
    const seemsDead = own !== undefined && !own.some(isAlive) && !hasHeard();
    if (seemsDead && isSuspect) return statement.onDead(own[0]);
    isSuspect = seemsDead;
    timer = setTimeout(check, isSuspect ? CONFIRM_AFTER_MS : CHECK_EVERY_MS);
  };
  let timer = setTimeout(check, CHECK_EVERY_MS);
  return () => {
    isStopped = true;
    clearTimeout(timer);
  };
}
