import { memoryStore } from "../../stores/memory/index.js";
import { createEngine } from "../api/create-engine.js";
import type { Engine } from "../api/types.js";
import { checkFunction, checkOptions, invalid } from "../base/checks.js";
import { systemClock } from "../base/clock.js";
import { messageOf } from "../base/errors.js";
import { defineEntity } from "../model/entity.js";
import { asOperation } from "../model/operation.js";
import { type Committed, type Outcome, unwrap } from "../model/outcomes.js";
import { reject } from "../model/rejection.js";
import type { Action, Entity } from "../model/types.js";
import type { Store } from "../store/contract.js";
import { type Fault, faultyStore } from "./faulty-store.js";

/** The input and the assertions that `checkAction` uses in every run. */
export interface ActionCheck<State, Args, Result, Reason> {
  /** The state that the entity starts with. */
  readonly state: State;
  readonly args?: Args;
  /** Resets your fake gateway, or whatever else the effect touches. */
  readonly beforeEach?: () => unknown;
  /** Runs after each crash and recovery. Assert that the effect happened exactly once. */
  readonly assert: (
    run: CheckedRun<State> & { readonly outcome: Outcome<Committed<State, Result>, Reason> },
  ) => unknown;
  /** If given, the action also runs in a group that fails after it. Assert that it was undone exactly once. */
  readonly assertUndone?: (run: CheckedRun<State>) => unknown;
}

export interface CheckedRun<State> {
  /** What went wrong in this run, and where. */
  readonly point: string;
  /** The entity's state at the end. */
  readonly state: State;
}

type AnyCheck = ActionCheck<unknown, unknown, unknown, unknown>;
type LooseAction = Action<unknown, unknown, unknown, unknown, unknown>;

interface Flow {
  readonly name: string;
  /** Carries a key, so that sending it again after a crash is what a real client would do. */
  readonly send: (engine: Engine) => Promise<Outcome<{ readonly ok: true }>>;
  readonly assert: AnyCheck["assert"];
}

interface Point {
  /** Which of the flow's writes goes wrong, from 0. */
  readonly write: number;
  readonly fault: Fault;
  readonly name: string;
}

const ID = "checked";
const SENT = { key: "check", waitMs: 0 };
const MOST_PASSES = 100;
const FAULTS = { "crash-before": "a crash before", "crash-after": "a crash after", "lose-answer": "a lost answer to" };
const WRITES: Record<string, string> = {
  prepared: "the hold",
  committing: "the decision",
  undoing: "the decision to undo",
};

const Later = defineEntity<null>("checkAction");
const refuse = Later.action("refuse", { prepare: () => null, commit: () => reject("a later step says no") });

/**
 * Tests that an action survives crashes. It runs the action many times on a memory store, and crashes the engine before
 * and after each write. A second engine then recovers, the request is sent again, and your `assert` runs.
 *
 * Returns the crash points that it tried, or throws an error that names the one that failed.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { checkAction } from "earnest-store/testing";
 *
 * await checkAction(pay, {
 *   state: { status: "open", prices: [4200] },
 *   args: { card: "visa" },
 *   beforeEach: () => gateway.reset(),
 *   assert: () => assert.equal(gateway.charges.length, 1),
 * });
 * ```
 */
export async function checkAction<State, Args, Plan, Result, Reason>(
  action: Action<State, Args, Plan, Result, Reason>,
  check: NoInfer<ActionCheck<State, Args, Result, Reason>>,
): Promise<string[]> {
  checkOptions("checkAction", check ?? null, ["state", "args", "beforeEach", "assert", "assertUndone"]);
  checkFunction("assert", check.assert);
  const operation = asOperation(action);
  if (check.assertUndone && !operation.behaviour.effect?.undo)
    throw invalid(`assertUndone is given, but ${operation} has no undo.`);

  const loose = [action as LooseAction, check as AnyCheck] as const;
  const tried: string[] = [];
  for (const flow of flowsOf(...loose)) {
    const statuses = await runOnce(...loose, flow, undefined);
    for (const point of statuses.flatMap((status, write) => pointsAt(flow, status, write))) {
      await runOnce(...loose, flow, point);
      tried.push(point.name);
    }
  }
  if (tried.length > 0) return tried;
  throw invalid(
    `${operation} rejects this state and these arguments before anything is stored, so there is nothing to crash.`,
  );
}

function flowsOf(action: LooseAction, { args, assert, assertUndone }: AnyCheck): Flow[] {
  const inTwoCalls: Flow["send"] = async (engine) => {
    const held = await engine.prepare(action, ID, args, { ...SENT, ttlMs: Infinity });
    return held.ok ? engine.commit(held.ref, { waitMs: 0 }) : held;
  };
  const inFailingGroup: Flow["send"] = (engine) => engine.applyAll([action.on(ID, args), refuse.on(ID)], SENT);
  return [
    { name: "apply", send: (engine) => engine.apply(action, ID, args, SENT), assert },
    { name: "prepare and commit", send: inTwoCalls, assert },
    ...(assertUndone ? [{ name: "a group that fails", send: inFailingGroup, assert: assertUndone }] : []),
  ];
}

function pointsAt(flow: Flow, status: string, write: number): Point[] {
  return Object.entries(FAULTS).map(([fault, words]) => ({
    write,
    fault: fault as Fault,
    name: `${flow.name}, with ${words} write ${write + 1} (${WRITES[status] ?? "the outcome"})`,
  }));
}

/** Returns the statuses that the first engine wrote. */
async function runOnce(action: LooseAction, check: AnyCheck, flow: Flow, point: Point | undefined): Promise<string[]> {
  const store = memoryStore();
  const entity = action.entity as Entity;
  let now = Date.now();
  const clock = { ...systemClock, now: () => now };
  const open = (on: Store): Promise<Engine> =>
    createEngine({ store: on, actions: [action, refuse], clock, recovery: false, onError: () => {} });
  const survivor = await open(store);
  const name = point?.name ?? `${flow.name}, without a crash`;
  try {
    unwrap(await survivor.create(entity, ID, check.state));
    unwrap(await survivor.create(Later, ID, null));
    await check.beforeEach?.();
    const statuses = await sendUntilCrash(store, open, flow, point);

    let outcome = await flow.send(survivor);
    for (let pass = 0; !outcome.ok && "ref" in outcome.error && pass < MOST_PASSES; pass++) {
      const { dueAt } = (await survivor.inspect(outcome.error.ref as string)) ?? {};
      if (dueAt === undefined) break;
      now = Math.max(now, dueAt);
      await survivor.recover();
      outcome = await flow.send(survivor);
    }
    const state = (await survivor.get(entity, ID))?.state;
    const passed = await flow.assert({ point: name, state, outcome: outcome as Outcome<Committed<unknown, unknown>> });
    if (passed === false) throw new Error("The assertion returned false.");
    if (!outcome.ok && outcome.error.kind === "in-doubt") throw new Error(`It never settled. ${outcome.error.message}`);
    return statuses;
  } catch (cause) {
    throw new Error(`${asOperation(action)} failed its check in ${name}: ${messageOf(cause)}`, { cause });
  } finally {
    await survivor.close();
  }
}

async function sendUntilCrash(
  store: Store,
  open: (on: Store) => Promise<Engine>,
  flow: Flow,
  point: Point | undefined,
): Promise<string[]> {
  const statuses: string[] = [];
  let onCrash = (): void => {};
  const crashed = new Promise<void>((resolve) => {
    onCrash = resolve;
  });
  const doomed = await open(
    faultyStore(store, ({ writes: [write] }) => {
      if (write === undefined || statuses.push(write.status) - 1 !== point?.write) return undefined;
      // A write that comes before the crash has landed by the next turn.
      if (point.fault !== "lose-answer") setImmediate(onCrash);
      return point.fault;
    }),
  );
  await Promise.race([crashed, flow.send(doomed).then(() => doomed.close())]);
  return statuses;
}
