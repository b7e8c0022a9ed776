import { memoryStore } from "../../stores/memory/index.js";
import { createEngine } from "../api/create-engine.js";
import type { Engine } from "../api/types.js";
import { checkFunction, checkOptions, invalid, show } from "../base/checks.js";
import { type Clock, soon, systemClock } from "../base/clock.js";
import { messageOf } from "../base/errors.js";
import { asOperation } from "../model/operation.js";
import { type Committed, type Outcome, unwrap } from "../model/outcomes.js";
import type { Action, Entity } from "../model/types.js";
import type { Store } from "../store/contract.js";
import { CheckDriver } from "./check-driver.js";
import { type Flow, flowsOf, ID, Refuser, refuse } from "./check-flows.js";
import type { ActionCheck, AnyCheck, LooseAction } from "./check-types.js";
import { type Fault, faultyStore, type StoreCall } from "./faulty-store.js";
import { mortalClock } from "./mortal-clock.js";

export type { ActionCheck } from "./check-types.js";

interface Point {
  /** Which of the flow's writes goes wrong, from 0. */
  readonly write: number;
  readonly fault: Fault;
  readonly name: string;
}

type Write = StoreCall["writes"][number];

const CALLBACKS = ["beforeEach", "assertUndone", "whileWaiting", "assertOverdue"] as const;
const FAULTS = { "crash-before": "a crash before", "crash-after": "a crash after", "lose-answer": "a lost answer to" };
const WRITES: Record<string, string> = {
  prepared: "the hold",
  committing: "the decision",
  waiting: "the wait",
  undoing: "the decision to undo",
};

/**
 * Tests that an action survives crashes. It runs the action many times on a memory store, and crashes the engine before
 * and after each write. A second engine then recovers, the request is sent again, and your `assert` runs.
 *
 * For an action that says `wait`, give `whileWaiting` and `assertOverdue`.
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
export async function checkAction<State, Args, Plan, Result, Reason, Info = unknown>(
  action: Action<State, Args, Plan, Result, Reason, Info>,
  check: NoInfer<ActionCheck<State, Args, Result, Reason, Info>>,
): Promise<string[]> {
  const loose = [action as LooseAction, check as AnyCheck] as const;
  validate(...loose);
  const tried: string[] = [];
  for (const flow of flowsOf(...loose)) {
    const writes = await runOnce(...loose, flow, undefined);
    for (const point of writes.flatMap((_, write) => pointsAt(flow, writes, write))) {
      await runOnce(...loose, flow, point);
      tried.push(point.name);
    }
  }
  if (tried.length > 0) return tried;
  throw invalid(
    `${asOperation(action)} rejects this state and these arguments before anything is stored, so there is nothing to crash.`,
  );
}

function validate(action: LooseAction, check: AnyCheck): void {
  checkOptions("checkAction", check ?? null, [
    "state",
    "args",
    "actions",
    "given",
    "assert",
    "loseEvents",
    ...CALLBACKS,
  ]);
  checkFunction("assert", check.assert);
  for (const name of CALLBACKS) if (check[name]) checkFunction(name, check[name]);
  if (typeof (check.loseEvents ?? true) !== "boolean")
    throw invalid(`loseEvents must be true or false, but is ${show(check.loseEvents)}.`);
  if (!Array.isArray(check.actions ?? [])) throw invalid(`actions must be an array, but is ${show(check.actions)}.`);
  const operation = asOperation(action);
  const { undo, resume } = operation.behaviour.effect ?? {};
  if (check.assertUndone && !undo) throw invalid(`assertUndone is given, but ${operation} has no undo.`);
  for (const name of ["whileWaiting", "assertOverdue"] as const)
    if (check[name] && !resume) throw invalid(`${name} is given, but ${operation} has no resume.`);
}

function pointsAt(flow: Flow, writes: readonly Write[], write: number): Point[] {
  return Object.entries(FAULTS).map(([fault, words]) => ({
    write,
    fault: fault as Fault,
    name: `${flow.name}, with ${words} write ${write + 1} (${describeWrite(writes, write)})`,
  }));
}

function describeWrite(writes: readonly Write[], at: number): string {
  const { ref, status } = writes[at] as Write;
  if (ref !== writes[0]?.ref) return "a follow-up";
  const wasWaiting = writes[at - 1]?.status === "waiting";
  if (wasWaiting && status === "waiting") return "the event";
  if (wasWaiting && status === "committing") return "the wake";
  return WRITES[status] ?? "the outcome";
}

/** Returns what the first engine wrote. */
async function runOnce(action: LooseAction, check: AnyCheck, flow: Flow, point: Point | undefined): Promise<Write[]> {
  const store = memoryStore();
  const entity = action.entity as Entity;
  const driver = new CheckDriver(flow, check.whileWaiting);
  const clock = { ...systemClock, now: () => driver.now };
  const actions = [...new Set([action, refuse, ...(check.actions ?? [])])];
  const open = (on: Store, clock: Clock): Promise<Engine> =>
    createEngine({ store: on, actions, clock, recovery: false, onError: () => {} });
  const survivor = await open(store, clock);
  const name = point?.name ?? `${flow.name}, without a crash`;
  const canWait = asOperation(action).behaviour.effect?.resume !== undefined;
  try {
    unwrap(await survivor.create(entity, ID, check.state));
    unwrap(await survivor.create(Refuser, ID, null));
    if (check.given !== undefined) unwrap(await survivor.applyAll(check.given));
    await check.beforeEach?.();
    const writes = await workUntilCrash(store, clock, open, point, async (doomed) => {
      await driver.finishFollowUps(doomed, await (canWait ? driver.settle(doomed) : flow.send(doomed)));
    });

    const outcome = (await driver.settle(survivor)) as Outcome<Committed<unknown, unknown>>;
    if (flow.provider && !point && !driver.hasWaited) throw new Error("It never waited, so resume was not checked.");
    const followUps = await driver.finishFollowUps(survivor, outcome);
    const state = (await survivor.get(entity, ID))?.state;
    if ((await flow.assert({ point: name, state, outcome, followUps, get: survivor.get })) === false)
      throw new Error("The assertion returned false.");
    if (!outcome.ok && outcome.error.kind === "in-doubt") throw new Error(`It never settled. ${outcome.error.message}`);
    return writes;
  } catch (cause) {
    const hint = driver.hasWaited && !flow.provider ? " (It waited. Say what the provider does in whileWaiting.)" : "";
    throw new Error(`${asOperation(action)} failed its check in ${name}: ${messageOf(cause)}${hint}`, { cause });
  } finally {
    await survivor.close();
  }
}

async function workUntilCrash(
  store: Store,
  clock: Clock,
  open: (on: Store, clock: Clock) => Promise<Engine>,
  point: Point | undefined,
  work: (doomed: Engine) => Promise<void>,
): Promise<Write[]> {
  const writes: Write[] = [];
  let onCrash = (): void => {};
  const crashed = new Promise<void>((resolve) => {
    onCrash = resolve;
  });
  const mortal = mortalClock(clock);
  const doomed = await open(
    faultyStore(store, ({ writes: [write] }) => {
      if (write === undefined || writes.push(write) - 1 !== point?.write) return undefined;
      // A write that comes before the crash has landed by the next turn.
      if (point.fault !== "lose-answer") soon(onCrash);
      return point.fault;
    }),
    mortal,
  );
  await Promise.race([crashed, work(doomed).finally(() => doomed.close())]).finally(mortal.die);
  return writes;
}
