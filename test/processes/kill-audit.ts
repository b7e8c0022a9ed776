/** Compares three witnesses of a run: what callers were told, what the gateway did, and what the store holds. */

import assert from "node:assert/strict";
import type { Change, Engine, TransactionDetails } from "earnest-store";
import type { FakeGateway } from "../../examples/booking/fake-gateway.js";
import { ACCOUNT_IDS, type KillLoad } from "./kill-load.js";
import { Account, type AccountState, type Bill } from "./model.js";

export const OPENING: AccountState = { balance: 1_000, chargedCents: 0 };

export async function allTransactions(engine: Engine): Promise<TransactionDetails[]> {
  const all: TransactionDetails[] = [];
  let after: string | undefined;
  do {
    const page = await engine.transactions({ after, limit: 1_000 });
    all.push(...page.items);
    after = page.next;
  } while (after !== undefined);
  return all;
}

/** Replays the feed, as it was seen live. The total must be whole wherever a transaction ends. */
export async function auditFeed(engine: Engine, feed: Change[]): Promise<void> {
  const latest = new Map<string, Change>();
  const balanceIn = (change?: Change): number => (change?.state as AccountState | undefined)?.balance ?? 0;
  let total = 0;
  for (const [index, change] of feed.entries()) {
    const previous = latest.get(change.id);
    assert.equal(change.revision, (previous?.revision ?? -1) + 1, `The feed skips or repeats on ${change.id}.`);
    assert.equal(change.endsTransaction, feed[index + 1]?.ref !== change.ref, `${change.ref} ends in the wrong place.`);
    latest.set(change.id, change);
    total += balanceIn(change) - balanceIn(previous);
    if (change.endsTransaction) {
      assert.equal(total, ACCOUNT_IDS.length * OPENING.balance, `The feed shows half of ${change.ref}.`);
    }
  }
  for (const id of ACCOUNT_IDS) {
    const { revision, state } = latest.get(id) as Change;
    assert.deepEqual(await engine.get(Account, id), { id, revision, state, pending: undefined });
  }
}

export function auditAcknowledgements({ acknowledged }: KillLoad, feed: Change[]): void {
  const revisions = new Map(feed.map((change) => [`${change.id}@${change.revision}`, change]));
  for (const { request, outcome } of acknowledged) {
    for (const [index, { revision, state }] of outcome.steps.entries()) {
      const kept = revisions.get(`${request.steps[index]?.id}@${revision}`);
      assert.deepEqual([kept?.ref, kept?.state], [outcome.ref, state], `${request.key} was acknowledged and lost.`);
    }
  }
}

export async function auditCharges(engine: Engine, all: TransactionDetails[], gateway: FakeGateway): Promise<void> {
  const charges = gateway.standing("charges");
  const charged = charges.map(({ request }) => request.order).sort();
  assert.equal(new Set(charged).size, charged.length, "An order was charged twice.");

  const recorded = all
    .flatMap(({ status, steps }) => (status === "committed" ? steps : []))
    .flatMap(({ action, plan }) => (action === "charge" ? [(plan as Bill).order] : []));
  assert.deepEqual(recorded.sort(), charged, "The store and the gateway disagree on what was charged.");

  for (const id of ACCOUNT_IDS) {
    const own = charges.filter(({ request }) => request.order.endsWith(` ${id}`));
    const cents = own.reduce((sum, { request }) => sum + (request.cents as number), 0);
    assert.equal((await engine.get(Account, id))?.state.chargedCents, cents, `${id} has the wrong sum of charges.`);
  }
}
