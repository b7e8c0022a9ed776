import {
  type Change,
  type Later,
  type LaterOptions,
  later,
  type Outcome,
  type Step,
  type Verdict,
} from "earnest-store";
import { type Cluster, type Node, paid } from "./cluster.js";
import type { Database } from "./database.js";
import { type Account, isEffect, type ModelStep, type UnitStep } from "./model.js";
import type { Plan, Provider } from "./provider.js";
import type { Process } from "./scheduler.js";
import { ITEMS, purchase, randomUnits, Stock } from "./stock.js";
import type { Webhooks } from "./webhooks.js";
import type { World } from "./world.js";

export const IDS = ["a", "b", "c"];

/** A request, which may be sent several times. Its number is in the transaction's `meta`. */
export interface Intent {
  number: number;
  steps: ModelStep[];
  /** Its steps on the stock, which come before the others or after them. */
  units: UnitStep[];
  unitsComeFirst: boolean;
  key: string | undefined;
  voted: boolean;
  followUps: FollowUp[];
}

/** What a request asks to have run after its commit. */
export interface FollowUp {
  intent: Intent;
  when: { at?: number; inMs?: number };
  source: "a group" | "a hold" | "a unit" | "an effect";
  /** The token of the effect that returns it. Without one it is a step. */
  effect: string | undefined;
  /** By the store's clock. */
  askedAt: number;
}

export interface Call {
  kind: "apply" | "prepare" | "commit" | "abort" | "unit" | "get" | "count" | "extend" | "cancel";
  /** What a cancel names. */
  key?: string;
  /** The store's time until which an extension must last at least. */
  lastsUntil?: number;
  intent: Intent;
  process: Process;
  sentAt: number;
  /** The store's time when it was sent. */
  storeTime: number;
  answeredAt?: number;
  answer?: unknown;
}

/** The users: they make random requests, follow the feed, and resolve what is parked. */
export class Clients {
  readonly intents: Intent[] = [];
  readonly calls: Call[] = [];
  readonly feed: Change[] = [];
  /** How often a person has said to try again, by ref. */
  readonly retries = new Map<string, number>();
  /** By the number of their intent. */
  readonly #followUps = new Map<number, FollowUp>();

  constructor(
    private readonly world: World,
    private readonly database: Database,
    private readonly provider: Provider,
    private readonly cluster: Cluster,
    private readonly webhooks: Webhooks,
  ) {
    cluster.followUpsOf = (node, token) => this.#returnedBy(token).map((followUp) => laterFor(node, followUp));
  }

  /** The follow-up whose steps an entry or a journal begins with. */
  followUpIn({ value }: { value: string }): FollowUp | undefined {
    return this.#followUps.get(Number(/(?:"token":"|"id":"mark )(\d+)\./.exec(value)?.[1]));
  }

  randomRequest(): Promise<void> {
    const { random, sellsUnits, hasHotEntity } = this.world;
    if (!sellsUnits || random.chance(hasHotEntity ? 0.6 : 0.15)) return this.request(this.#randomSteps());
    if (random.chance(0.08)) return this.#raceForLastUnits();
    const beside = random.pick([() => [], () => purchase(this.world, this.intents.length), () => this.#randomSteps()]);
    return this.request(beside(), randomUnits(this.world));
  }

  async request(steps: ModelStep[], units: UnitStep[] = []): Promise<void> {
    const { random, scheduler } = this.world;
    const kinds = ["apply", "apply", "apply", "apply", "hold", "hold", "unit", "get"];
    const kind = this.world.hasHotEntity && random.chance(0.7) ? "apply" : random.pick(kinds);
    const key = kind !== "unit" && random.chance(0.4) ? `key ${this.intents.length}` : undefined;
    const intent: Intent = this.#newIntent(steps, units, key);
    this.intents.push(intent);
    if (kind !== "get") this.#addFollowUps(intent, kind === "hold" ? "a hold" : kind === "unit" ? "a unit" : "a group");
    if (kind === "apply" && intent.followUps.some(({ effect }) => !effect) && random.chance(0.1)) {
      this.world.note("a follow-up alone");
      intent.steps = [];
      intent.units = [];
      intent.followUps = intent.followUps.filter(({ effect }) => !effect);
    }
    if (kind === "get" && units.length > 0)
      await this.#call("count", intent, ({ engine }) => engine.get(Stock, units[0]?.id as string));
    else if (kind === "get")
      await this.#call("get", intent, ({ engine, Accounts }) => engine.get(Accounts, steps[0]?.id as string));
    else if (kind === "unit") await this.#call("unit", intent, (node) => this.#unit(node, intent));
    else {
      const send = () => (kind === "hold" ? this.#holdAndEnd(intent) : this.#apply(intent));
      for (let repeats = key ? random.int(0, 2) : 0; repeats > 0; repeats--) {
        scheduler.schedule(random.pick([0, 5, 300, 1_500]), undefined, send);
      }
      if (key && random.chance(0.1)) void this.#call("abort", intent, ({ engine }) => engine.abort({ key }));
      await send();
    }
  }

  /** Reads on from its cursor through whichever engine is up, as far as there is anything to read. */
  async readFeed(): Promise<void> {
    const node = this.world.random.pick(this.cluster.nodes);
    const start = this.feed.length;
    const available = this.database.revisions;
    if (!node || start >= available) return;
    let taken = 0;
    try {
      for await (const change of node.engine.changes({ after: this.feed.at(-1)?.cursor })) {
        // Another reader has got ahead of this one.
        if (this.feed.length !== start + taken++) return;
        if (this.feed.push(change) >= available) return;
      }
    } catch (error) {
      this.cluster.checkError(error);
    }
  }

  /** What a careful person does: asks the provider, and closes the door on a charge before calling it failed. */
  async resolveParked(ref: string): Promise<void> {
    const node = this.world.random.pick(this.cluster.nodes);
    try {
      const { current, steps, status, timeline } = (await node?.engine.inspect(ref)) ?? {};
      const step = current && steps?.[current.step];
      if (!node || !current || !step || status !== "parked") return;
      const [key, plan] = [step.idempotencyKey as string, step.plan as Plan];
      let verdict: Verdict = { as: "retry" };
      // A verdict has no place for the follow-ups that the effect would have returned.
      if (this.world.random.chance(0.5) || this.#returnedBy(plan.token).length > 0)
        this.retries.set(ref, (this.retries.get(ref) ?? 0) + 1);
      else if (current.phase === "commit" && this.provider.charges.get(key)?.status === "charged") {
        verdict = { as: "done", ...paid(JSON.parse(plan.saw) as Account, plan) };
      } else {
        this.provider.cancel(key, ref, plan);
        verdict = current.phase === "commit" ? { as: "failed", reason: "declined" } : { as: "done" };
      }
      if (verdict.as === "retry") this.provider.forgetAnswer(key);
      this.world.note(`resolve ${current.phase} ${verdict.as}`, () => ref);
      await node.engine.resolve(ref, verdict, { seen: timeline?.length, waitMs: 0 });
    } catch (error) {
      this.cluster.checkError(error);
    }
  }

  #newIntent(steps: ModelStep[], units: UnitStep[], key: string | undefined): Intent {
    const unitsComeFirst = units.length > 0 && this.world.random.chance(0.5);
    return { number: this.intents.length, steps, units, unitsComeFirst, key, voted: false, followUps: [] };
  }

  #returnedBy(token: string): FollowUp[] {
    return this.intents[Number.parseInt(token, 10)]?.followUps.filter(({ effect }) => effect === token) ?? [];
  }

  /** A call throws if a follow-up has the key of one around it, or a step on an entity that the call removes. */
  #addFollowUps(parent: Intent, source: FollowUp["source"], outer: readonly Intent[] = []): void {
    const { random, shares, storeNow } = this.world;
    const around = [...outer, parent];
    const removals = around.flatMap(({ steps }) => steps).filter(({ kind }) => kind === "remove");
    const ids = IDS.filter((id) => !removals.some((step) => step.id === id));
    while (ids.length > 0 && parent.followUps.length < 2 && random.chance(shares.followUps)) {
      const number = this.intents.length;
      // A shared key may be asked for by several requests, but by each only once, so that the commits decide who has it.
      const shared = `shared ${parent.followUps.length}.${random.int(0, 1)}`;
      const own = `follow-up ${number}`;
      const key = random.pick([undefined, own, own, around.some(({ key }) => key === shared) ? own : shared]);
      const units = this.world.sellsUnits && random.chance(0.7) ? randomUnits(this.world) : [];
      const steps = units.length > 0 && random.chance(0.5) ? [] : this.#followUpSteps(number, ids);
      // Steps on the stock have no token to know the follow-up by.
      if (steps.length === 0) units.push({ kind: "add", id: `mark ${number}.`, units: 1 });
      const intent = this.#newIntent(steps, units, key);
      const delayMs = random.pick([0, 0, 50, 900, 2_000]);
      const when = delayMs === 0 ? {} : random.chance(0.5) ? { inMs: delayMs } : { at: storeNow + delayMs };
      const effect = random.chance(0.5) ? random.pick(parent.steps.filter(isEffect))?.token : undefined;
      const followUp: FollowUp = { intent, when, source: effect ? "an effect" : source, effect, askedAt: storeNow };
      this.intents.push(intent);
      this.#followUps.set(number, followUp);
      parent.followUps.push(followUp);
      if (random.chance(0.35)) this.#cancelAround(intent, delayMs);
      if (random.chance(0.3)) this.#addFollowUps(intent, "a group", around);
    }
  }

  #followUpSteps(number: number, ids: string[]): ModelStep[] {
    const { random, shares } = this.world;
    const length = random.pick([1, 1, 1, 2]);
    return Array.from({ length }, (_, index) => {
      const kind = random.pick(["add", "add", "pay", "payOrUndo"] as const);
      const quirk = random.chance(0.2) ? random.pick([" declined", length === 1 ? " fragile" : ""]) : "";
      const token = `${number}.${index}${quirk}${random.chance(shares.waits / 2) ? " later" : ""}`;
      return { kind, id: random.pick(ids), token, amount: kind === "add" ? random.int(-25, 12) : random.int(1, 9) };
    });
  }

  /** Before it is scheduled, as it starts, or after. One without a key of its own is looked up in the list. */
  #cancelAround(intent: Intent, delayMs: number): void {
    const { random, scheduler } = this.world;
    const keyOf = async ({ engine }: Node) => {
      const { items } = await engine.followUps();
      const value = (item: (typeof items)[number]) => JSON.stringify(item.steps);
      return items.find((item) => this.followUpIn({ value: value(item) })?.intent === intent)?.key;
    };
    const cancel = () =>
      this.#call("cancel", intent, async (node, call) => {
        call.key = intent.key ?? (await keyOf(node)) ?? `follow-up ${intent.number}`;
        return node.engine.abort({ key: call.key }, { reason: "cancelled" });
      });
    scheduler.schedule(random.pick([0, delayMs, delayMs, delayMs + 400]) + random.int(0, 30), undefined, cancel);
  }

  /** Two buyers want all that is left. One only reserves it and walks away, and a third comes as that hold expires. */
  async #raceForLastUnits(): Promise<void> {
    const { random, scheduler } = this.world;
    const id = random.pick(ITEMS);
    const units = Math.max(1, this.database.stocktakes.all.at(-1)?.rows[id]?.available ?? 0);
    const ttlMs = random.pick([50, 400]);
    const newIntent = () => {
      const intent = this.#newIntent([], [{ kind: "take", id, units }], undefined);
      this.intents.push(intent);
      return intent;
    };
    const reserve = (intent: Intent) =>
      this.#call("prepare", intent, (node) =>
        node.engine.prepareAll(stepsFor(node, intent), { ...this.#options(intent), ttlMs }),
      );
    scheduler.schedule(ttlMs + random.int(0, 40), undefined, () => void reserve(newIntent()));
    await Promise.all([this.#apply(newIntent()), reserve(newIntent())]);
  }

  #apply(intent: Intent): Promise<unknown> {
    return this.#call("apply", intent, (node) => node.engine.applyAll(stepsFor(node, intent), this.#options(intent)));
  }

  async #holdAndEnd(intent: Intent): Promise<void> {
    const { random, scheduler } = this.world;
    const options = { ...this.#options(intent), ttlMs: random.pick([50, 400, 2_000]) };
    const held = await this.#call("prepare", intent, (node) => node.engine.prepareAll(stepsFor(node, intent), options));
    if (!held?.ok) return;
    const aroundExpiry = () => random.pick([0, options.ttlMs - 20, options.ttlMs - 10]) + random.next() * 15;
    for (let count = random.pick([0, 0, 1, 1, 2]); count > 0; count--) {
      const ttlMs = random.pick([30, 900, 1_500]);
      const extend = () =>
        this.#call("extend", intent, ({ engine }, call) => {
          call.lastsUntil = this.world.storeNow + ttlMs;
          return engine.extend(held.ref, { ttlMs });
        });
      scheduler.schedule(aroundExpiry(), undefined, extend);
    }
    // Whoever finds the hold lapsed writes its expiry, which then races with an extension that was just in time.
    if (random.chance(this.world.shares.waits))
      scheduler.schedule(
        random.pick([0, options.ttlMs - 8]) + random.next() * 4,
        undefined,
        () => void this.webhooks.send(held.ref, 2),
      );
    for (let ends = random.int(0, 3); ends > 0; ends--) {
      const commit = () =>
        this.#call("commit", intent, ({ engine }) => engine.commit(held.ref, { waitMs: options.waitMs }));
      const abort = () => this.#call("abort", intent, ({ engine }) => engine.abort(held.ref));
      scheduler.schedule(
        random.pick([0, 10, options.ttlMs - 10]) + random.next() * 10,
        undefined,
        random.chance(0.8) ? commit : abort,
      );
    }
  }

  async #unit(node: Node, intent: Intent): Promise<Outcome<{ ok: true }>> {
    const { Accounts } = node;
    const unit = node.engine.begin({ meta: { intent: intent.number }, waitMs: 500 });
    const id = this.world.random.pick(IDS);
    intent.steps = intent.steps.filter(({ kind }) => kind !== "check").map(({ revision: _, ...step }) => step);
    const staged = [...intent.steps];
    const read = await unit.get(Accounts, id);
    intent.steps.push({ kind: "check", id, token: "", amount: 0, revision: read?.revision, isRead: true });
    const stageUnits = async () => {
      for (const { kind, id, units } of intent.units) await unit[kind](Stock, id, units);
    };
    if (intent.unitsComeFirst) await stageUnits();
    for (const { kind, id, token, amount } of staged) {
      if (kind === "create") await unit.create(Accounts, id, { balance: amount, log: [token] });
      else if (kind === "remove") await unit.remove(Accounts, id);
      else if (kind !== "check") await unit.apply(node.actions[kind] as Node["actions"]["add"], id, { token, amount });
    }
    if (!intent.unitsComeFirst) await stageUnits();
    for (const followUp of intent.followUps)
      if (!followUp.effect) await unit.later(stepsFor(node, followUp.intent), optionsOf(followUp));
    intent.voted = this.world.random.chance(0.7);
    if (intent.voted) await unit.join(node.ledger);
    return unit.commit();
  }

  #options({ number, key }: Intent) {
    const waitMs = this.world.random.pick(this.world.hasHotEntity ? [100, 200, 2_000] : [0, 100, 2_000]);
    return { key, meta: { intent: number }, waitMs };
  }

  async #call<Answer>(
    kind: Call["kind"],
    intent: Intent,
    send: (node: Node, call: Call) => Promise<Answer>,
  ): Promise<Answer | undefined> {
    const { random, scheduler } = this.world;
    const node =
      this.world.hasHotEntity && random.chance(0.8) ? this.cluster.nodes[0] : random.pick(this.cluster.nodes);
    if (node === undefined) return undefined;
    const call: Call = { kind, intent, process: node.process, sentAt: scheduler.tick, storeTime: this.world.storeNow };
    // A paused process takes no calls until it wakes.
    await scheduler.sleep(0, node.process);
    this.calls.push(call);
    this.world.note(`call ${kind}`, () => intent);
    try {
      call.answer = (await send(node, call)) ?? null;
      const outcome = call.answer as Outcome<{ ok: true }>;
      if (kind !== "get" && kind !== "count")
        this.world.note(`answer ${outcome.ok ? "ok" : outcome.error.kind}`, () => [kind, intent.number, outcome]);
    } catch (error) {
      this.cluster.checkError(error);
    }
    call.answeredAt = scheduler.tick;
    return call.answer as Answer;
  }

  /** Random groups seldom get far enough to undo several effects. */
  #paymentsThatMustBeUndone(): ModelStep[] {
    const id = this.world.random.pick(IDS);
    return [0, 1, 2, 3].map((index) => {
      const token = `${this.intents.length}.${index}${index === 3 ? " declined" : ""}`;
      return { kind: "payOrUndo", id, token, amount: 1 };
    });
  }

  /** Random groups are mostly refused, and so would seldom get as far as waiting. */
  #paymentThatFinishesLater(): ModelStep {
    const { random } = this.world;
    const token = `${this.intents.length}.0${random.pick(["", "", " declined", " stuck"])} later`;
    return { kind: random.pick(["pay", "payOrUndo"]), id: random.pick(IDS), token, amount: random.int(1, 3) };
  }

  #randomSteps(): ModelStep[] {
    const { random } = this.world;
    const pins = Object.fromEntries(
      IDS.map((id) => [id, (this.database.moments.at(-1)?.accounts[id]?.revision ?? 0) - random.pick([0, 0, 0, 1])]),
    );
    if (!this.world.hasHotEntity && random.chance(0.06)) return this.#paymentsThatMustBeUndone();
    if (random.chance(this.world.shares.waits * 0.6)) return [this.#paymentThatFinishesLater()];
    const isHot = this.world.hasHotEntity && random.chance(0.9);
    return Array.from({ length: isHot ? 1 : random.pick([1, 1, 1, 2, 3, 4]) }, (_, index) => {
      const id = isHot ? "a" : random.pick(IDS);
      const absent = this.database.moments.at(-1)?.accounts[id]?.state === undefined;
      const common = ["add", "add", "add", "pay", "pay", "pay", "pay", "payOrUndo", "payOrUndo", "check"] as const;
      const kind = random.chance(absent ? 0.8 : 0.02) ? "create" : random.chance(0.04) ? "remove" : random.pick(common);
      const quirk = random.chance(isHot ? 0.05 : 0.3)
        ? random.pick([" declined", " declined", " stuck", " sticky"])
        : "";
      const amount = kind === "create" ? 20 : kind === "add" ? random.int(-12, 12) : random.int(1, 9);
      const isPinned = kind === "check" || (kind !== "create" && random.chance(0.2));
      const pin = isPinned ? { revision: Math.max(0, pins[id] as number) } : {};
      const pace = random.chance(this.world.shares.waits) ? " later" : "";
      return { kind, id, token: `${this.intents.length}.${index}${quirk}${pace}`, amount, ...pin };
    });
  }
}

function optionsOf({ intent, when }: FollowUp): LaterOptions {
  return { ...when, key: intent.key };
}

function laterFor(node: Pick<Node, "Accounts" | "actions">, followUp: FollowUp): Later {
  const steps = stepsFor(node, followUp.intent);
  return later(steps.length === 1 ? (steps[0] as Step) : steps, optionsOf(followUp));
}

/** The steps of the model, and then the follow-ups that no effect returns. */
function stepsFor(node: Pick<Node, "Accounts" | "actions">, intent: Intent): Step[] {
  const { steps, followUps } = intent;
  const { Accounts, actions } = node;
  const own = steps.map(({ kind, id, token, amount, revision }) => {
    const pin = revision === undefined ? {} : { revision };
    if (kind === "create") return Accounts.create(id, { balance: amount, log: [token] });
    if (kind === "remove") return Accounts.remove(id, pin);
    return kind === "check" ? Accounts.check(id, revision as number) : actions[kind].on(id, { token, amount }, pin);
  });
  const units = intent.units.map(({ kind, id, units }) => Stock[kind](id, units));
  const both = intent.unitsComeFirst ? [...units, ...own] : [...own, ...units];
  return [...both, ...followUps.filter(({ effect }) => !effect).map((followUp) => laterFor(node, followUp))];
}
