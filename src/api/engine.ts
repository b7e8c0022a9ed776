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
} from "../base/checks.js";
import { LAYOUT, shared } from "../base/copies.js";
import { detached } from "../base/detached.js";
import { parseRef } from "../base/identifiers.js";
import { encodeReason } from "../base/values/encode.js";
import { encodeResult } from "../base/values/results.js";
import { buildRequest, hasEffect, type Request } from "../engine/admission/request.js";
import { prune } from "../engine/background/prune.js";
import type { Answer } from "../engine/commit/answers.js";
import { erase, quantityError } from "../engine/erase/erase.js";
import { FIND_OPTIONS } from "../engine/indexes/query.js";
import { changes } from "../engine/queries/changes.js";
import { get, history, list } from "../engine/queries/entities.js";
import { followUps } from "../engine/queries/follow-ups.js";
import { inspect, transactions } from "../engine/queries/transactions.js";
import { WaitBudget } from "../engine/runtime/wait-budget.js";
import { parseAddressee } from "../model/contexts.js";
import { asEntity, asShape } from "../model/entity.js";
import { checkIndexes } from "../model/index-definition.js";
import { asOperation, type Operation, type Shape } from "../model/operation.js";
import type { HoldOptions } from "../model/options.js";
import { isQuantity } from "../model/quantity.js";
import { refNotFound } from "../model/refusals.js";
import { checkSteps } from "../model/steps.js";
import type { StepOptions } from "../model/types.js";
import { checkVerdict } from "../model/verdict.js";
import { noteEffect } from "../unit-of-work/current.js";
import { Units } from "../unit-of-work/units.js";
import { Shutdown } from "./shutdown.js";
import type { Engine } from "./types.js";
import type { EngineParts } from "./wiring.js";

const WAIT = ["waitMs", "signal"];
const WRITE = ["key", "meta", ...WAIT];
const GROUP = ["ttlMs", ...WRITE];
const SINGLE = ["revision", ...GROUP];
const REMOVE = ["revision", ...WRITE];
const READS = new Set(["get", "list", "find", "history", "transactions", "followUps"]);
const FILTER = ["status", "entity", "action", "from", "to", "order", "after", "limit"];

const partsByEngine = shared(`engines.${LAYOUT}`, () => new WeakMap<object, EngineParts>());

/** The methods of `Engine` with what they take, but without the types that they infer. */
type Methods = {
  [Name in keyof Engine]: (...args: Parameters<Engine[Name]>) => unknown;
};

/** The public face: checks what callers pass, and hands each call to the part that does it. */
export function engineOn(parts: EngineParts): Engine {
  const { lifecycle, submitter, follower, notifier, holds, verdicts, recovery } = parts;
  const { maxValueBytes } = parts.settings;
  const units = new Units(parts);
  const shutdown = new Shutdown(parts);

  const apply = (request: Request): Promise<Answer> => {
    if (hasEffect(request)) noteEffect();
    return submitter.apply(request);
  };
  const known = (entity: unknown): Shape => {
    const definition = asShape(entity);
    parts.registry.learn(definition);
    return definition;
  };
  const single = (operation: Operation, id: string, args: unknown, options?: HoldOptions & StepOptions): Request =>
    buildRequest(parts, [operation.toStep(id, args, options)], false, options);
  const call = <Result>(
    name: string,
    options: unknown,
    names: string[],
    work: () => Promise<Result>,
  ): Promise<Result> =>
    lifecycle.call(() => {
      checkOptions(name, options, names);
      return work();
    }, READS.has(name));
  const withRef = async <Result>(text: string, work: (ref: string) => Promise<Result>) => {
    const ref = parseRef(text);
    return ref === undefined ? refNotFound(text) : work(ref);
  };

  const engine: Methods = {
    create: (entity, id, state, options) =>
      call("create", options, WRITE, () => apply(single(asEntity(entity).builtIn.create, id, state, options))),
    remove: (entity, id, options, surplus?: unknown) =>
      call("remove", options, REMOVE, () => {
        checkNoSurplus("remove", surplus);
        return apply(single(asEntity(entity).builtIn.remove, id, undefined, options));
      }),
    prepare: (action, id, args, options) =>
      call("prepare", options, SINGLE, () => submitter.prepare(single(asOperation(action), id, args, options))),
    apply: (action, id, args, options) =>
      call("apply", options, SINGLE, () => apply(single(asOperation(action), id, args, options))),
    prepareAll: (steps, options) =>
      call("prepareAll", options, GROUP, () =>
        submitter.prepare(buildRequest(parts, checkSteps(steps), true, options)),
      ),
    applyAll: (steps, options) =>
      call("applyAll", options, GROUP, () => apply(buildRequest(parts, checkSteps(steps), true, options))),
    commit: (text, options) =>
      call("commit", options, WAIT, () => {
        const budget = new WaitBudget(parts, options);
        noteEffect();
        return withRef(text, (ref) => follower.follow(ref, budget, false));
      }),
    abort: (target, why) =>
      lifecycle.call(() => {
        const reason = encodeReason(why, maxValueBytes);
        if (typeof target !== "object" || target === null)
          return withRef(target, (ref) => holds.abort({ ref }, reason));
        checkOptions("abort", target, ["key"]);
        return holds.abort({ key: checkName("A key", target.key) }, reason);
      }),
    extend: (text, options) =>
      call("extend", options, ["ttlMs"], () => {
        const ttlMs = checkDuration("ttlMs", options?.ttlMs ?? null, 0);
        return withRef(text, (ref) => holds.extend(ref, ttlMs));
      }),
    notify: (text, event, options) =>
      call("notify", options, WAIT, async () => {
        const addressee = parseAddressee(text);
        const encoded = encodeResult(event, maxValueBytes, "event");
        const budget = new WaitBudget(parts, options);
        noteEffect();
        return addressee === undefined ? refNotFound(text) : notifier.notify(addressee, encoded, budget);
      }),

    get: (entity, id, options) =>
      call("get", options, ["revision"], () => get(parts, known(entity), id, revisionIn(options))),
    list: (entity, page) => call("list", page, ["prefix", "after", "limit"], () => list(parts, known(entity), page)),
    find: (index, query) => call("find", query, FIND_OPTIONS, () => parts.indexes.find(index, query)),
    history: (entity, id, page) =>
      call("history", page, ["after", "limit"], () => history(parts, known(entity), id, page)),
    inspect: (ref) => lifecycle.call(() => inspect(parts, ref), true),
    transactions: (filter) => call("transactions", filter, FILTER, () => transactions(parts, filter)),
    followUps: (page) => call("followUps", page, ["after", "limit"], () => followUps(parts, page)),
    changes: (options) => changes(parts, options),

    transaction: (work, options) => lifecycle.call(() => units.transaction(work, options)),
    begin: (options) => units.begin(options),
    observe: (observer) => units.observe(observer),

    reload(definitions) {
      checkOptions("reload", definitions ?? null, ["actions", "indexes", "resources"]);
      const { actions = [], indexes = [], resources = [] } = definitions;
      const checked = checkIndexes(indexes);
      parts.indexes.check(checked);
      parts.registry.load(actions, resources);
      parts.indexes.load(checked);
    },
    recover: () => lifecycle.call(() => detached(() => recovery.pass())),
    resolve: (text, verdict, options) =>
      call("resolve", options, ["seen", "meta", ...WAIT], () => {
        const checked = checkVerdict(verdict, maxValueBytes, options);
        const budget = new WaitBudget(parts, options);
        noteEffect();
        return withRef(text, (ref) => verdicts.resolve(ref, checked, budget));
      }),
    park: (text) => lifecycle.call(() => withRef(text, (ref) => verdicts.park(ref))),
    prune: (options) =>
      call("prune", options, ["before", "onProgress"], () => {
        if (options?.onProgress !== undefined) checkFunction("onProgress", options.onProgress);
        return prune(parts, checkTime("before", options?.before), options.onProgress);
      }),
    erase: (entity, ids, options) =>
      call("erase", options, ["compact", "dryRun", ...WAIT], () => erase(parts, erasable(entity), ids, options ?? {})),
    async close(options) {
      checkOptions("close", options, ["graceMs"]);
      const graceMs = checkDuration("graceMs", options?.graceMs, 10_000, 0);
      return detached(() => shutdown.close(graceMs));
    },
    [Symbol.asyncDispose]: () => engine.close(),
  };
  partsByEngine.set(engine, parts);
  return engine as Engine;
}

function erasable(entity: unknown): string {
  if (isQuantity(entity)) throw quantityError(entity.name);
  return asEntity(entity).name;
}

/** For `admin`, which reads more than the public API offers. */
export function partsOf(engine: Engine): EngineParts {
  const parts = partsByEngine.get(engine);
  if (parts === undefined) throw invalid(`Expected an engine made by createEngine, but got ${show(engine)}.`);
  return parts;
}
