/** A hold lasts as long as its extension said, and only `commit` commits it. */

import type { Outcome } from "earnest-store";
import type { Evidence } from "./evidence.js";

export function checkHolds({ world, database, clients, intentOf }: Evidence): void {
  for (const [ref, durable] of database.transactions) {
    const calls = clients.calls.filter(({ intent }) => intent === intentOf(ref));
    if (calls.some(({ kind }) => kind === "prepare") && durable.statuses.some((status) => /^commit/.test(status))) {
      const wasAsked = calls.some(({ kind }) => kind === "commit");
      world.expect(wasAsked, "holds", () => `${ref} was committed, though nobody asked for that`);
    }

    const extensions = calls.filter(({ kind }) => kind === "extend");
    for (const call of extensions) {
      const outcome = call.answer as Outcome<{ ok: true; expiresAt: number }> | undefined;
      if (outcome) world.note(`extend ${outcome.ok ? "ok" : outcome.error.kind}`);
      if (!outcome?.ok || world.hasClockJumped) continue;
      const isLongEnough = outcome.expiresAt >= (call.lastsUntil as number);
      world.expect(isLongEnough, "extensions", () => `${ref} was extended by less than was asked`);
      // One that came later may have shortened it. So may one that threw, whose write can land at any time.
      const isLast = extensions.every(
        (other) => other === call || (other.answer !== undefined && (other.answeredAt as number) < call.sentAt),
      );
      if (!isLast || !durable.journal.includes('"type":"expired"')) continue;
      world.note("expiry of an extended hold");
      const earlyMs = outcome.expiresAt - durable.lastAt;
      world.expect(earlyMs <= 0, "extensions", () => `${ref} expired ${earlyMs} ms before its extension ended`);
    }
  }
}
