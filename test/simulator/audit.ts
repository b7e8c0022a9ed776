/** Once all has settled: holds the history, the answers and the outside world against the model. */

import { isDeepStrictEqual } from "node:util";
import {
  createEngine,
  type Engine,
  type GroupCommitted,
  type Outcome,
  type Refusal,
  type Snapshot,
} from "earnest-store";
import { verifyStore } from "../../src/admin/verify/verify-store.js";
import { batchOf } from "./batches.js";
import { checkBatches } from "./bulk-retrier.js";
import { type Call, IDS } from "./clients.js";
import { Accounts, ATTEMPTS } from "./cluster.js";
import type { Moment } from "./database.js";
import type { Evidence, Run } from "./evidence.js";
import { checkFollowUps } from "./follow-up-audit.js";
import { checkHolds } from "./hold-audit.js";
import { isEffect, type ModelStep, predict } from "./model.js";
import { Stock } from "./stock.js";
import { UnitAudit } from "./unit-audit.js";

export async function audit(run: Run): Promise<void> {
  const engine = await createEngine({ store: run.database.memory, recovery: false });
  const { items } = await engine.transactions({ limit: 10_000 });
  const records = new Map(items.map((record) => [record.ref, record]));
  const intentOf = (ref = "") => {
    const record = records.get(ref);
    // A follow-up has no meta, and is known by its steps.
    if (record?.origin) return run.clients.followUpIn({ value: JSON.stringify(record.steps) })?.intent;
    return run.clients.intents[(record?.meta as { intent: number } | undefined)?.intent ?? -1];
  };
  const commits = new Map(run.database.moments.map((moment) => [intentOf(moment.ref), moment]));
  const evidence: Evidence = { ...run, records, intentOf, commitOf: (intent) => commits.get(intent) };
  const units = new UnitAudit(evidence);

  if (run.world.sellsUnits) await units.check(engine);
  checkSerialOrder(evidence);
  checkOutsideWorld(evidence);
  checkFollowUps(evidence, units);
  checkHolds(evidence);
  checkBatches(evidence);
  for (const call of run.clients.calls) {
    if (call.answer === undefined || call.kind === "cancel" || call.kind === "count") continue;
    const describe = () => `${call.kind} of ${JSON.stringify(call.intent)} answered ${JSON.stringify(call.answer)}`;
    run.world.expect(isTruthful(evidence, call), "P3 or P6", describe);
  }
  await checkHistories(evidence, engine);
  await engine.close();
  if (run.world.sellsUnits) await checkStore(run);
}

async function checkStore({ world, database }: Run): Promise<void> {
  const { problems } = await verifyStore(await database.memory.open(), () => {});
  world.expect(problems.length === 0, "verify", () => JSON.stringify(problems));
}

/** Running the committed requests one by one, in the order of their commits, gives every state that was ever visible. */
function checkSerialOrder({ world, database, records, intentOf }: Evidence): void {
  for (const [i, { ref, accounts }] of database.moments.entries()) {
    if (i === 0) continue;
    const predicted = predict(database.moments[i - 1]?.accounts ?? {}, intentOf(ref)?.steps ?? []);
    world.expect(
      isDeepStrictEqual(predicted, { kind: "ok", accounts }),
      "P6",
      () => `${ref} made ${JSON.stringify({ accounts, predicted })}`,
    );
  }
  const stored = [...records.keys()].flatMap((ref) => intentOf(ref) ?? []);
  world.expect(new Set(stored).size === stored.length, "P4", () => "one request became two transactions");
}

function checkOutsideWorld({ world, provider, clients, records, intentOf }: Evidence): void {
  const charges = [...provider.charges.values()];
  for (const { ref, plan, status, calls } of charges) {
    const fate = records.get(ref)?.status;
    world.expect(
      (status === "charged") === (fate === "committed"),
      "P5",
      () => `${plan.token} is ${status}, but ${ref} is ${fate}`,
    );
    world.expect(status !== "open", "P5", () => `${plan.token} can still be paid, but ${ref} is ${fate}`);
    const batches = records.get(ref)?.timeline.filter(batchOf).length ?? 0;
    world.expect(
      calls <= ATTEMPTS * (1 + (clients.retries.get(ref) ?? 0) + batches),
      "P5",
      () => `${plan.token} ran ${calls} times`,
    );
  }
  world.expect(
    new Set(charges.map(({ plan }) => plan.token)).size === charges.length,
    "P4",
    () => "a step had two keys",
  );
  for (const { ref, status } of records.values()) {
    const intent = intentOf(ref);
    const vote = provider.votes.get(ref);
    if (intent?.voted)
      world.expect(
        (vote === "finished") === (status === "committed"),
        "P6",
        () => `${ref} is ${status}, its resource ${vote}`,
      );
    if (status !== "committed") continue;
    for (const { token } of intent?.steps.filter(isEffect) ?? []) {
      world.expect(
        charges.some(({ plan }) => plan.token === token),
        "P5",
        () => `${token} committed without its effect`,
      );
    }
  }
}

/** Strict serializability: each answer was true at some moment between the call and its return. */
function isTruthful(evidence: Evidence, call: Call): boolean {
  const { kind, intent, sentAt, answeredAt = 0, answer } = call;
  const during = evidence.database.moments.filter(
    ({ tick }, i, all) => tick <= answeredAt && (all[i + 1]?.tick ?? Infinity) >= sentAt,
  );
  if (kind === "get") {
    const got = answer as Snapshot | null;
    const seen = during.map(({ accounts }) => accounts[intent.steps[0]?.id as string]);
    return seen.some(
      (account) => isDeepStrictEqual(account?.state, got?.state) && (!got || got.revision === account?.revision),
    );
  }

  const outcome = answer as Outcome<Partial<GroupCommitted> & { ok: true; ref: string }>;
  if (!outcome.ok) return isTrueRefusal(evidence, call, outcome.error, during);
  const commit = evidence.commitOf(intent);
  if (kind === "prepare" || kind === "extend") return evidence.records.has(outcome.ref);
  if (kind === "abort") return commit === undefined;
  if (commit?.ref !== outcome.ref || commit.tick > answeredAt) return false;
  const outcomeOf = (step: ModelStep) => ({
    ...commit.accounts[step.id],
    result: isEffect(step) ? `receipt of ${step.token}` : undefined,
  });
  const own = outcome.steps?.slice(intent.unitsComeFirst ? intent.units.length : 0).slice(0, intent.steps.length);
  return kind === "unit" || isDeepStrictEqual(own, intent.steps.map(outcomeOf));
}

function isTrueRefusal(
  { records, intentOf }: Evidence,
  { kind, intent }: Call,
  error: Refusal,
  during: Moment[],
): boolean {
  if (error.kind === "key-reused") return false;
  if (error.kind === "in-doubt" || error.kind === "too-late") return records.has(error.ref);
  // With a key, another call may have stored what this one did not.
  const storedNothing = intent.key !== undefined || ![...records.keys()].some((ref) => intentOf(ref) === intent);
  if (error.kind === "pending") return storedNothing || kind === "commit";
  if ("ref" in error) return records.get(error.ref as string)?.status === "aborted";
  // Whether there were too few units is for their own audit to say.
  if (error.kind === "rejected" && error.entity === Stock.name) return storedNothing;

  // A refusal may name a later step than the model would, so the model is asked about that entity's steps alone.
  const id = error.id as string;
  const own = intent.steps.filter((step) => step.id === id);
  const isPinned = own.some((step) => step.revision !== undefined);
  const unpinned = own
    .filter((step) => !step.isRead)
    .map(({ revision: _, ...step }) => ({ ...step, ...(error.kind !== "rejected" && { amount: 0 }) }));
  const holdsAt = ({ accounts }: Moment) => {
    if (error.kind === "conflict")
      return (
        accounts[id]?.revision === error.revision &&
        (kind === "unit" || own.some((step) => (step.revision ?? error.revision) !== error.revision))
      );
    return (
      predict(accounts, unpinned).kind === error.kind ||
      (error.kind === "not-found" && isPinned && !accounts[id]?.state)
    );
  };
  return storedNothing && during.some(holdsAt);
}

async function checkHistories(
  { world, database, clients, provider, records, intentOf }: Evidence,
  engine: Engine,
): Promise<void> {
  for (const id of new Set([...IDS, ...Object.keys(database.moments.at(-1)?.accounts ?? {})])) {
    const expected = database.moments.flatMap(({ ref, accounts }, i, all) =>
      accounts[id] && accounts[id] !== all[i - 1]?.accounts[id] ? [{ ref, ...accounts[id] }] : [],
    );
    const brief = ({ ref, revision, state }: { ref: string; revision: number; state: unknown }) => ({
      ref,
      revision,
      state,
    });
    const { items } = await engine.history(Accounts, id, { limit: 10_000 });
    world.expect(
      isDeepStrictEqual(items.map(brief), expected),
      "P3",
      () => `the history of ${id} is not what was committed`,
    );
    const fed = clients.feed.filter((change) => change.id === id).map(brief);
    world.expect(isDeepStrictEqual(fed, expected), "P6", () => `the feed of ${id} is not what was committed`);

    for (const { ref, steps, meta, at } of items) {
      const intent = intentOf(ref);
      const traces = intent?.steps
        .filter((step) => step.id === id && step.kind !== "check")
        .map((step, i) => ({
          action: step.kind,
          args:
            step.kind === "create" || step.kind === "remove"
              ? steps[i]?.args
              : { token: step.token, amount: step.amount },
          plan: [...provider.charges.values()].find(({ plan }) => plan.token === step.token)?.plan,
          result: isEffect(step) ? `receipt of ${step.token}` : undefined,
        }));
      world.expect(
        isDeepStrictEqual([steps, meta], [traces, records.get(ref)?.origin ? undefined : { intent: intent?.number }]) &&
          at > 0,
        "P7",
        () => `${ref} cannot be traced on ${id}`,
      );
    }
  }
}
