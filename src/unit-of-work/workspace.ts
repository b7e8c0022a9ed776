import { defined, invariant } from "../base/invariant.js";
import { decode } from "../base/values/decode.js";
import { NEVER_WRITTEN } from "../engine/admission/draft.js";
import type { RequestNeeds } from "../engine/admission/request.js";
import { buildRequest, type Request } from "../engine/admission/request.js";
import type { EntityDefinition } from "../model/entity.js";
import { asEntity } from "../model/entity.js";
import { type Evaluation, evaluate } from "../model/evaluate.js";
import { checkLaters } from "../model/later-checks.js";
import { type Operation, StepRequest } from "../model/operation.js";
import type { WriteOptions } from "../model/options.js";
import type { Failure } from "../model/outcomes.js";
import * as refusals from "../model/refusals.js";
import { isRejection } from "../model/rejection.js";
import { readState } from "../model/states.js";
import type { RequestStep, Target } from "../model/steps.js";
import { checkSteps, validateArgs } from "../model/steps.js";
import type { Contents } from "../protocol/events.js";
import { entityName } from "../protocol/steps.js";
import type { EntityKey, StoredEntity } from "../store/contract.js";
import { checkUnits, type UnitCheckNeeds } from "./quantities.js";
import type { Staged } from "./types.js";

export interface WorkspaceNeeds extends RequestNeeds, UnitCheckNeeds {}

/** An entity that the unit of work has looked at. It is read once, so every look sees the same revision. */
interface Seen extends EntityKey {
  readonly definition: EntityDefinition;
  stored: StoredEntity | undefined;
  readonly steps: StagedStep[];
  /** Calls on one entity run in the order in which they were made, awaited or not. */
  queue: Promise<unknown>;
}

interface StagedStep {
  readonly seen: Seen;
  readonly step: RequestStep;
  evaluation?: Evaluation;
  problem?: Problem;
}

/** A follow-up, or a step on a quantity. The commit does not depend on anything that was read for it. */
interface StagedAlone {
  readonly alone: RequestStep;
  problem?: Problem;
}

export type Problem = Failure | { readonly thrown: unknown };

/** What a unit of work has read and staged. Nothing here writes. */
export class Workspace {
  readonly #needs: WorkspaceNeeds;
  readonly #seen = new Map<string, Seen>();
  readonly #steps: (StagedStep | StagedAlone | { readonly problem: Problem })[] = [];
  readonly #unsettled = new Set<Promise<unknown>>();
  #staging = 0;

  constructor(needs: WorkspaceNeeds) {
    this.#needs = needs;
  }

  get size(): number {
    return this.#steps.length;
  }

  get isStaging(): boolean {
    return this.#staging > 0;
  }

  /** The first step that failed. */
  get problem(): Problem | undefined {
    return this.#steps.find(({ problem }) => problem)?.problem;
  }

  get(definition: EntityDefinition, id: string): Promise<{ id: string; revision: number; state: unknown } | undefined> {
    const seen = this.#see(definition, id);
    return this.#inOrder(seen, async ({ revision }) => {
      const contents = contentsOf(seen);
      return contents.state === null ? undefined : { id, revision, state: await readState(definition, contents) };
    });
  }

  /** A step that fails in any way stays on the list, so that a caller who never looks cannot commit the rest. */
  async stage(makeStep: () => StepRequest): Promise<Staged<unknown, unknown> | Failure> {
    const index = this.#steps.length;
    let staged: StagedStep;
    let revision: number | undefined;
    try {
      const request = makeStep();
      const step = defined(buildRequest(this.#needs, [request], false).steps[0], "the step that was asked for");
      staged = { seen: this.#see(asEntity(request.operation.entity), request.id), step };
      revision = request.revision;
    } catch (thrown) {
      this.#steps.push({ problem: { thrown } });
      throw thrown;
    }
    this.#steps.push(staged);
    this.#staging++;
    const prepared = this.#inOrder(staged.seen, () => this.#prepare(staged, index, revision));
    const noted = prepared.then(
      (outcome) => this.#note(staged, outcome.ok ? undefined : outcome),
      (thrown: unknown) => this.#note(staged, { thrown }),
    );
    this.#track(noted);
    await noted;
    return prepared;
  }

  /** For a follow-up, or a step on a quantity. Like any step, one that fails stays on the list. */
  async stageWithoutEntity(makeStep: () => StepRequest): Promise<Staged<undefined> | Failure> {
    let staged: StagedAlone;
    try {
      staged = {
        alone: defined(buildRequest(this.#needs, [makeStep()], false).steps[0], "the step that was asked for"),
      };
    } catch (thrown) {
      this.#steps.push({ problem: { thrown } });
      throw thrown;
    }
    const index = this.#steps.push(staged) - 1;
    this.#staging++;
    const checked =
      staged.alone.kind === "later"
        ? validateArgs(this.#needs.settings, [staged.alone])
        : checkUnits(this.#needs, this.#stepsOn(staged.alone.target), index);
    this.#track(
      checked.then(
        (refusal) => this.#note(staged, refusal),
        (thrown: unknown) => this.#note(staged, { thrown }),
      ),
    );
    return (await checked) ?? { ok: true, state: undefined, plan: undefined };
  }

  /** Resolves once no call is under way. */
  async idle(): Promise<void> {
    while (this.#unsettled.size > 0) await Promise.all(this.#unsettled);
  }

  /** Drops the later steps. What was read stays, since the work may still act on what it learnt. */
  truncate(size: number): void {
    for (const staged of this.#steps.splice(size).reverse()) {
      if ("seen" in staged && staged.seen.steps.at(-1) === staged) staged.seen.steps.pop();
    }
  }

  /** A conflict, if anything that was read has changed since. */
  async findStale(): Promise<Failure | undefined> {
    const all = this.#read();
    const { entities } = await this.#needs.reader.read(all);
    for (const [i, seen] of all.entries()) {
      const { revision } = entities[i] ?? NEVER_WRITTEN;
      if (revision !== seen.stored.revision) return refusals.conflict(seen, seen.stored.revision, revision);
    }
    return undefined;
  }

  /** The staged steps, then a check for each entity that was only read, all pinned to the revisions seen. */
  toRequest(options: WriteOptions): Request {
    const staged = this.#steps.map((entry): Partial<StagedStep> & Pick<StagedStep, "step"> => {
      invariant("seen" in entry || "alone" in entry, "no failed step at commit");
      return "alone" in entry ? { step: entry.alone } : entry;
    });
    // The request below has its follow-ups only in their stored form.
    checkLaters(
      staged.map(({ step }) => step),
      null,
    );
    const onlyRead = this.#read().filter(({ steps }) => steps.length === 0);
    const requested = [
      ...staged.map(
        ({ seen, step }) =>
          new StepRequest(step.operation, step.target.id || step.operation.name, undefined, seen?.stored?.revision),
      ),
      ...onlyRead.map(
        ({ definition, id, stored }) => new StepRequest(definition.builtIn.check, id, undefined, stored.revision),
      ),
    ];
    // An evaluation fits only the definition that made it, which a reload may have replaced since.
    const definitions = new Set(staged.map(({ step }) => step.operation));
    const { registry } = this.#needs;
    const codeFor = (operation: Operation): Operation =>
      definitions.has(operation) ? operation : registry.require(operation);
    const steps = requested.length > 0 ? checkSteps(requested) : [];
    const request = buildRequest({ ...this.#needs, registry: { require: codeFor } }, steps, true, options);
    for (const [i, { step, evaluation }] of staged.entries()) {
      Object.assign(defined(request.steps[i], "a step for each one staged"), { args: step.args, evaluation });
    }
    return request;
  }

  async #prepare(
    staged: StagedStep,
    index: number,
    pin: number | undefined,
  ): Promise<Staged<unknown, unknown> | Failure> {
    const { seen, step } = staged;
    const { revision } = defined(seen.stored, "an entity to be read before its steps");
    await validateArgs(this.#needs.settings, [step]);
    const lastKind = seen.steps.at(-1)?.step.kind;
    const exists = lastKind === undefined ? seen.stored?.state !== null : lastKind !== "remove";
    if (exists === (step.kind === "create")) return exists ? refusals.exists(seen) : refusals.entityNotFound(seen);
    if (pin !== undefined && pin !== revision) return refusals.conflict(seen, pin, revision);

    if (!seen.steps.some((earlier) => earlier.step.kind === "action")) {
      const evaluation = await evaluate(step, step.operation, contentsOf(seen), this.#needs.settings.maxValueBytes);
      if (isRejection(evaluation)) return refusals.rejected(seen, step.operation.name, index, evaluation.reason);
      staged.evaluation = evaluation;
    }
    seen.steps.push(staged);
    // A stale caller's step has run the newest code, whose states its own definition cannot read.
    const { entity } = step.operation;
    return {
      ok: true,
      state: await readState(entity.version > seen.definition.version ? entity : seen.definition, contentsOf(seen)),
      plan: decode(staged.evaluation?.plan),
    };
  }

  #stepsOn({ name }: Target): RequestStep[] {
    return this.#steps.flatMap((staged) =>
      "alone" in staged && staged.alone.target.name === name && !staged.problem ? staged.alone : [],
    );
  }

  #note(staged: StagedStep | StagedAlone, problem: Problem | undefined): void {
    staged.problem = problem;
    this.#staging--;
  }

  #read(): (Seen & { stored: StoredEntity })[] {
    return [...this.#seen.values()].filter(
      (seen): seen is Seen & { stored: StoredEntity } => seen.stored !== undefined,
    );
  }

  #see(definition: EntityDefinition, id: string): Seen {
    const key = { entity: definition.name, id };
    const seen = this.#seen.get(entityName(key)) ?? {
      ...key,
      definition,
      stored: undefined,
      steps: [],
      queue: Promise.resolve(),
    };
    this.#seen.set(entityName(key), seen);
    return seen;
  }

  #inOrder<Result>(seen: Seen, work: (stored: StoredEntity) => Promise<Result>): Promise<Result> {
    const result = seen.queue.then(async () => {
      seen.stored ??= (await this.#needs.reader.read([seen])).entities[0] ?? NEVER_WRITTEN;
      return work(seen.stored);
    });
    seen.queue = result.catch(() => {});
    this.#track(seen.queue);
    return result;
  }

  #track(call: Promise<unknown>): void {
    const tracked: Promise<unknown> = call.then(() => this.#unsettled.delete(tracked));
    this.#unsettled.add(tracked);
  }
}

function contentsOf({ steps, stored }: Seen): Contents {
  return (
    steps.findLast(({ evaluation }) => evaluation?.output)?.evaluation?.output ??
    defined(stored, "an entity to be read before it is used")
  );
}
