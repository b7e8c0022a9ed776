/** The outside world. A request always arrives; the card decides whether its answer is lost. */

import { setTimeout as sleep } from "node:timers/promises";
import type { CommitContext, Resource, UndoContext } from "earnest-store";
import { appendToLedger, type LedgerLine } from "./ledger.js";
import { settings } from "./settings.js";

export interface Payment {
  readonly card: "good" | "declined" | "flaky" | "charge-fails" | "refund-fails" | "hangs";
  readonly cents: number;
  readonly memo?: string;
}

/** The cards that fail or hang do so only in a process that has an outage, so that another can finish their work. */
export const provider = { hasOutage: false };

export function record(line: Omit<LedgerLine, "version">): void {
  appendToLedger(settings.ledger, { version: settings.version, ...line });
}

/** Answers with the id of the charge, or `undefined` if the card is declined. */
export async function charge(plan: Payment, context: CommitContext): Promise<string | undefined> {
  const { ref, id, idempotencyKey: key, attempt } = context;
  record({ what: "charge", ref, id, key, plan });
  await sleep(1);
  if (plan.card === "flaky" && attempt === 1) throw new Error("The answer was lost.");
  if (provider.hasOutage && plan.card === "charge-fails") throw new Error("The answer was lost.");
  if (provider.hasOutage && plan.card === "hangs") await new Promise(() => {});
  return plan.card === "declined" ? undefined : `ch_${key}`;
}

export function refund(plan: Payment, { ref, id, idempotencyKey: key, commitKey }: UndoContext): void {
  record({ what: "refund", ref, id, key, commitKey, plan });
  if (provider.hasOutage && plan.card === "refund-fails") throw new Error("The answer was lost.");
}

export const warehouse: Resource = {
  name: "warehouse",
  finish: ({ ref }) => record({ what: "resource-finished", ref }),
  abort: ({ ref }) => record({ what: "resource-aborted", ref }),
};
