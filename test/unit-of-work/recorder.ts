import type { Engine, Participant } from "earnest-store";
import { Account } from "../support/shop.js";

/** Makes participants that write their calls in one log, and throw from the calls listed in `failing`. */
export function recorder(...failing: string[]) {
  const calls: string[] = [];
  const call = (what: string) => async () => {
    calls.push(what);
    if (failing.includes(what)) throw new Error(`${what} failed`);
  };
  const participant = (name: string): Participant => ({
    name,
    begin: call(`${name}.begin`),
    write: call(`${name}.write`),
    vote: call(`${name}.vote`),
    finish: call(`${name}.finish`),
    abort: call(`${name}.abort`),
    savepoint: () => ({ rollback: call(`${name}.rollback`) }),
  });
  return { calls, failing, call, participant };
}

export async function balanceOf(engine: Engine, id: string): Promise<number | undefined> {
  return (await engine.get(Account, id))?.state.balance;
}
