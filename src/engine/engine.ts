import {
  checkDuration,
  checkFunction,
  checkName,
  checkNoSurplus,
  checkOptions,
  checkTime,
  invalid,
  revisionIn,
  show,
} from "../checks.js";
import { detached, detachedClock } from "../detached.js";
import { EarnestError } from "../errors.js";
import { asEntity, type EntityDefinition } from "../model/entity.js";
import { asOperation, type Operation } from "../model/operation.js";
import type { StepOptions } from "../model/types.js";
import { changes } from "../queries/changes.js";
import { get, history, list } from "../queries/entities.js";
import { inspect, transactions } from "../queries/transactions.js";
import type { Store } from "../store/contract.js";
import { NONE } from "../store/reader.js";
import { noteEffect } from "../unit/current.js";
import { Units } from "../unit/units.js";
import { encodeReason } from "../values/encode.js";
import { Closer } from "./close.js";
import { Core } from "./core.js";
import { follow } from "./follow.js";
import { abort } from "./holds.js";
import { parseRef } from "./identifiers.js";
import { park } from "./park.js";
import { prune } from "./prune.js";
import { Recovery } from "./recovery.js";
import { refNotFound } from "./refusals.js";
import { buildRequest, checkSteps, patienceOf, type Request } from "./request.js";
import { checkVerdict, resolve } from "./resolve.js";
import { resolveSettings, type Settings } from "./settings.js";
import { apply, prepare } from "./submit.js";
import type { Engine, EngineOptions, HoldOptions } from "./types.js";

const WAIT = ["waitMs", "signal"];
const WRITE = ["key", "meta", ...WAIT];
const GROUP = ["ttlMs", ...WRITE];
const SINGLE = ["revision", ...GROUP];
const REMOVE = ["revision", ...WRITE];
const READS = new Set(["get", "list", "history", "transactions"]);
const FILTER = ["status", "entity", "action", "from", "to", "order", "after", "limit"];

const cores = new WeakMap<object, Core>();

/** The methods of `Engine` with what they take, but without the types that they infer. */
type Methods = {
  [Name in keyof Engine]: (...args: Parameters<Engine[Name]>) => unknown;
};

/** Opens the store, migrating it if need be, and starts recovery in the background. */
export async function createEngine(options: EngineOptions): Promise<Engine> {
  const settings = resolveSettings(options);
  return engineOn(await openCore(options.store, settings));
}

export async function openCore(store: Store, settings: Settings, create = true): Promise<Core> {
  const connection = await store.open({ create });
  try {
    if ((await connection.feed(0, 1)).marks.loading) {
      throw new EarnestError(
        "store-invalid",
        `${store.name} holds an unfinished copy. Run the copy again to finish it.`,
      );
    }
    const core = new Core(connection, { ...settings, clock: detachedClock(settings.clock) });
    // Learns the store's time before the first ref is made from it.
    await core.reader.read(NONE);
    return core;
  } catch (error) {
    await connection.close();
    throw error;
  }
}

/** The public face: checks what callers pass, and hands each call to the part that does it. */
export function engineOn(core: Core): Engine {
  const recovery = new Recovery(core);
  if (core.settings.recoverEveryMs !== undefined) recovery.start(core.settings.recoverEveryMs);
  const units = new Units(core);
  const closer = new Closer(core, recovery);

  const known = (entity: unknown): EntityDefinition => {
    const definition = asEntity(entity);
    core.registry.learn(definition);
    return definition;
  };
  const single = (operation: Operation, id: string, args: unknown, options?: HoldOptions & StepOptions): Request =>
    buildRequest(core, [operation.toStep(id, args, options)], false, options);
  const call = <Result>(
    name: string,
    options: unknown,
    names: string[],
    work: () => Promise<Result>,
  ): Promise<Result> =>
    core.call(() => {
      checkOptions(name, options, names);
      return work();
    }, READS.has(name));
  const withRef = async <Result>(text: string, work: (ref: string) => Promise<Result>) => {
    const ref = parseRef(text);
    return ref === undefined ? refNotFound(text) : work(ref);
  };

  const engine: Methods = {
    create: (entity, id, state, options) =>
      call("create", options, WRITE, () => apply(core, single(asEntity(entity).builtIn.create, id, state, options))),
    remove: (entity, id, options, surplus?: unknown) =>
      call("remove", options, REMOVE, () => {
        checkNoSurplus("remove", surplus);
        return apply(core, single(asEntity(entity).builtIn.remove, id, undefined, options));
      }),
    prepare: (action, id, args, options) =>
      call("prepare", options, SINGLE, () => prepare(core, single(asOperation(action), id, args, options))),
    apply: (action, id, args, options) =>
      call("apply", options, SINGLE, () => apply(core, single(asOperation(action), id, args, options))),
    prepareAll: (steps, options) =>
      call("prepareAll", options, GROUP, () => prepare(core, buildRequest(core, checkSteps(steps), true, options))),
    applyAll: (steps, options) =>
      call("applyAll", options, GROUP, () => apply(core, buildRequest(core, checkSteps(steps), true, options))),
    commit: (text, options) =>
      call("commit", options, WAIT, () => {
        const patience = patienceOf(core, options);
        noteEffect();
        return withRef(text, (ref) => follow(core, ref, patience, false));
      }),
    abort: (target, why) =>
      core.call(() => {
        const reason = encodeReason(why, core.settings.maxValueBytes);
        if (typeof target !== "object" || target === null)
          return withRef(target, (ref) => abort(core, { ref }, reason));
        checkOptions("abort", target, ["key"]);
        return abort(core, { key: checkName("A key", target.key) }, reason);
      }),

    get: (entity, id, options) =>
      call("get", options, ["revision"], () => get(core, known(entity), id, revisionIn(options))),
    list: (entity, page) => call("list", page, ["prefix", "after", "limit"], () => list(core, known(entity), page)),
    history: (entity, id, page) =>
      call("history", page, ["after", "limit"], () => history(core, known(entity), id, page)),
    inspect: (ref) => core.call(() => inspect(core, ref), true),
    transactions: (filter) => call("transactions", filter, FILTER, () => transactions(core, filter)),
    changes: (options) => changes(core, options),

    transaction: (work, options) => core.call(() => units.transaction(work, options)),
    begin: (options) => units.begin(options),
    observe: (observer) => units.observe(observer),

    recover: () => core.call(() => detached(() => recovery.pass())),
    resolve: (text, verdict, options) =>
      call("resolve", options, ["seen", "meta", ...WAIT], () => {
        const checked = checkVerdict(core, verdict, options);
        const patience = patienceOf(core, options);
        noteEffect();
        return withRef(text, (ref) => resolve(core, ref, checked, patience));
      }),
    park: (text) => core.call(() => withRef(text, (ref) => park(core, ref))),
    prune: (options) =>
      call("prune", options, ["before", "onProgress"], () => {
        if (options?.onProgress !== undefined) checkFunction("onProgress", options.onProgress);
        return prune(core, checkTime("before", options?.before), options.onProgress);
      }),
    async close(options) {
      checkOptions("close", options, ["graceMs"]);
      const graceMs = checkDuration("graceMs", options?.graceMs, 10_000, 0);
      return detached(() => closer.close(graceMs));
    },
    [Symbol.asyncDispose]: () => engine.close(),
  };
  cores.set(engine, core);
  return engine as Engine;
}

/** For this package's own tools, which read more than the public API offers. */
export function coreOf(engine: Engine): Core {
  const core = cores.get(engine);
  if (core === undefined) throw invalid(`Expected an engine made by createEngine, but got ${show(engine)}.`);
  return core;
}
