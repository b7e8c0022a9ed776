import type { CommitContext, Participant, Resource, ResumeContext, UndoContext } from "earnest-store";
import type { Write } from "../../src/store/contract.js";
import type { Database, Durable } from "./database.js";
import { KeyAges } from "./key-ages.js";
import type { Process } from "./scheduler.js";
import { CLOCK_ERROR_MS, LEASE_MS, type World } from "./world.js";

export interface Plan {
  token: string;
  amount: number;
  /** Differs each time that `prepare` runs, so that a second plan for one step would show. */
  nonce: string;
  /** The state that `prepare` saw. */
  saw: string;
}

export interface Charge {
  ref: string;
  plan: Plan;
  calls: number;
  /** `open`: it waits for the buyer. */
  status: "unknown" | "open" | "charged" | "declined" | "refunded" | "cancelled";
  /** The tick at which the money was taken, even if it was refunded later. */
  chargedAt?: number;
}

/** How long a payment that finishes later may take. It follows from the plan, so that every attempt asks for the same. */
export function deadlineMsOf({ amount }: Plan): number {
  return [60, 400, 1_200][amount % 3] as number;
}

export function finishesLater({ token }: Plan): boolean {
  return token.includes("later");
}

/** The outside world: a payment provider that honours idempotency keys, and a resource that votes. */
export class Provider {
  readonly charges = new Map<string, Charge>();
  readonly votes = new Map<string, "prepared" | "finished" | "aborted">();
  /** The keys of the effects whose answer reached an engine in time. */
  readonly #answered = new Set<string>();
  /** Asks for a webhook to be delivered. */
  onNews: (key: string) => void = () => {};
  /** By key: the store's time before which the step cannot be overdue, and the events that `resume` was shown. */
  readonly #waits = new Map<string, { notBefore: number; shown: Set<unknown> }>();
  /** The calls of `commit` and `resume` that have yet to answer. */
  readonly #running = new Set<{ process: Process; context: CommitContext }>();
  readonly #keyAges: KeyAges;
  readonly #world: World;
  readonly #database: Database;

  constructor(world: World, database: Database) {
    this.#world = world;
    this.#database = database;
    this.#keyAges = new KeyAges(world, database);
    database.onRewrite = (process, before, write) => this.#checkNotFencedOut(process, before, write);
  }

  /** Resolves with whether the card was charged. */
  async charge(process: Process, state: unknown, plan: Plan, context: CommitContext): Promise<boolean> {
    const world = this.#world;
    const { ref, idempotencyKey, results } = context;
    const durable = this.#database.transactions.get(ref);
    const isDecided = durable?.statuses.includes("committing") === true;
    world.expect(isDecided && durable.text.includes(plan.nonce), "P2", () => `${plan.token} ran before it was durable`);
    for (const result of results.filter(Boolean)) {
      world.expect(
        durable?.text.includes(`"${result}"`) === true,
        "P2",
        () => `${plan.token} ran before ${result} was durable`,
      );
    }
    this.#checkAttemptIsLive(process, plan, context);
    this.#keyAges.checkUse(ref, idempotencyKey);
    const charge = this.charges.get(idempotencyKey) ?? { ref, plan, calls: 0, status: "unknown" };
    this.charges.set(idempotencyKey, charge);
    world.expect(charge.plan.nonce === plan.nonce, "P4", () => `${idempotencyKey} ran with two plans`);
    world.expect(plan.saw === JSON.stringify(state), "P6", () => `${plan.token} was prepared against another state`);
    world.expect(
      !this.#answered.has(idempotencyKey) || durable?.writers.size !== 1,
      "outages",
      () => `${plan.token} ran again, though its only owner had the answer`,
    );
    world.expect(
      world.hasClockJumped || !durable?.journal.includes(`"info":"${plan.nonce}"`),
      "waits",
      () => `commit of ${plan.token} ran after its wait was stored`,
    );
    charge.calls++;
    if (finishesLater(plan) && !this.#waits.has(idempotencyKey))
      this.#waits.set(idempotencyKey, { notBefore: world.storeNow + deadlineMsOf(plan), shown: new Set() });

    const isStuck = plan.token.includes("stuck") && !finishesLater(plan);
    await this.#whileRunning(process, context, () =>
      this.#call(process, `effect ${results.length}`, isStuck, () => {
        if (charge.status !== "unknown") return;
        if (finishesLater(plan)) this.#open(idempotencyKey, charge);
        else this.#settle(charge);
      }),
    );
    if (!context.signal.aborted) this.#answered.add(idempotencyKey);
    return charge.status === "charged";
  }

  /** What `resume` learns of a payment. If `givesUp`, one that is still open is cancelled, unless the buyer is quicker. */
  async look(process: Process, plan: Plan, context: ResumeContext, givesUp: boolean): Promise<Charge["status"]> {
    const charge = this.charges.get(context.idempotencyKey) as Charge;
    this.#checkAttemptIsLive(process, plan, context);
    this.#checkResume(plan, context);
    await this.#whileRunning(process, context, async () => {
      await this.#call(process, "resume", plan.token.includes("stuck"), () => {});
      if (charge.status !== "open" || !givesUp) return;
      await this.#call(process, "giving up", false, () => {
        if (charge.status === "open") charge.status = "cancelled";
        else this.#world.note("the buyer beats the deadline");
      });
    });
    return charge.status;
  }

  #settle(charge: Charge): void {
    charge.status = charge.plan.token.includes("declined") ? "declined" : "charged";
    if (charge.status === "charged") charge.chargedAt = this.#world.scheduler.tick;
  }

  /** The buyer finishes at once, later, just around the deadline, or never. Webhooks come early, twice, late or never. */
  #open(key: string, charge: Charge): void {
    const { random, scheduler } = this.#world;
    const aroundDeadline = () => deadlineMsOf(charge.plan) + random.int(-10, 60);
    const tell = (delayMs: number) => scheduler.schedule(delayMs, undefined, () => this.onNews(key));
    charge.status = "open";
    if (random.chance(0.3)) tell(0);
    if (random.chance(0.3)) tell(aroundDeadline());
    scheduler.schedule(random.pick([0, 30, 200, aroundDeadline(), aroundDeadline() + 300, Infinity]), undefined, () => {
      if (charge.status === "open") this.#settle(charge);
      for (let count = random.pick([0, 1, 1, 2, 3]); count > 0; count--) tell(random.pick([0, 0, 5, 40, 1_500]));
    });
  }

  #checkResume(plan: Plan, { ref, idempotencyKey, info, event, overdue }: ResumeContext): void {
    const world = this.#world;
    const journal = this.#database.transactions.get(ref)?.journal ?? "";
    const { notBefore = 0, shown = new Set() } = this.#waits.get(idempotencyKey) ?? {};
    world.note(`resume ${event === undefined ? "without" : "with"} an event${overdue ? ", overdue" : ""}`);
    const isStored = info === plan.nonce && journal.includes(`"info":"${info}"`);
    world.expect(isStored, "waits", () => `resume of ${plan.token} ran without its wait`);
    const isEarly = overdue && !world.hasClockJumped && world.storeNow < notBefore - CLOCK_ERROR_MS;
    world.expect(!isEarly, "waits", () => `${plan.token} was overdue ${notBefore - world.storeNow} ms early`);
    if (event === undefined) return;
    const step = idempotencyKey.split("-")[1];
    const stored = [...journal.matchAll(new RegExp(`"step":${step},"event":"([^"]*)"`, "g"))].map(([, text]) => text);
    const place = stored.indexOf(event as string);
    const isNext = place >= 0 && stored.slice(0, place).every((earlier) => shown.has(earlier));
    world.expect(isNext, "events", () => `resume was shown ${event}, which is not stored, or not the next`);
    shown.add(event);
  }

  async #whileRunning(process: Process, context: CommitContext, work: () => Promise<void>): Promise<void> {
    const running = { process, context };
    this.#running.add(running);
    await work().finally(() => this.#running.delete(running));
  }

  /** While code runs under a lease, only its owner writes, and never to store an event. */
  #checkNotFencedOut(writer: Process, before: Durable, { ref, part, journal }: Write): void {
    const world = this.#world;
    if (world.hasClockJumped || (before.dueAt ?? 0) <= world.storeNow) return;
    const eventsIn = (text: string) => text.split('"type":"notified"').length;
    for (const { process, context } of this.#running) {
      if (context.ref !== ref || process !== before.lastWriter || !process.alive || context.signal.aborted) continue;
      const isOwn = writer === process && eventsIn(before.sealed + part + journal) === eventsIn(before.journal);
      world.expect(isOwn, "leases", () => `${context.idempotencyKey} was fenced out while it ran`);
    }
  }

  async refund(process: Process, state: unknown, plan: Plan, context: UndoContext): Promise<void> {
    const world = this.#world;
    const { ref, commitKey } = context;
    this.#checkAttemptIsLive(process, plan, context);
    this.#keyAges.checkUse(ref, context.idempotencyKey);
    const isDecided = this.#database.transactions.get(ref)?.statuses.includes("undoing") === true;
    world.expect(isDecided, "P2", () => `${plan.token} was undone before that was durable`);
    world.expect(plan.saw === JSON.stringify(state), "P4", () => `${plan.token} was undone against another state`);
    const step = Number(commitKey.split("-")[1]);
    for (const [key, later] of this.charges) {
      const isLater = later.ref === ref && Number(key.split("-")[1]) > step;
      world.expect(
        !isLater || later.status !== "charged",
        "P5",
        () => `${plan.token} was undone before ${later.plan.token}`,
      );
    }
    await this.#call(process, `undo ${step}`, plan.token.includes("sticky"), () => this.cancel(commitKey, ref, plan));
  }

  /** A person has asked for the effect to run again, whatever it answered. */
  forgetAnswer(key: string): void {
    this.#answered.delete(key);
  }

  #checkAttemptIsLive(process: Process, plan: Plan, { ref, signal }: CommitContext | UndoContext): void {
    const world = this.#world;
    const isOwner = world.hasClockJumped || this.#database.transactions.get(ref)?.lastWriter === process;
    world.expect(!signal.aborted, "attempts", () => `${plan.token} started after its attempt had ended`);
    world.expect(isOwner, "attempts", () => `${plan.token} started after ${ref} had been taken over`);
  }

  /** Refunds a charge, or makes sure that one still on its way is refused. */
  cancel(key: string, ref: string, plan: Plan): void {
    const charge = this.charges.get(key) ?? { ref, plan, calls: 0, status: "unknown" };
    if (charge.status === "charged") charge.status = "refunded";
    else if (charge.status === "unknown" || charge.status === "open") charge.status = "cancelled";
    this.charges.set(key, charge);
  }

  resourceFor(process: Process): Participant & Resource {
    const call = (phase: string, change: () => void) => this.#participate(process, phase, change);
    const end = (ref: string, fate: "finished" | "aborted") => {
      const vote = this.votes.get(ref);
      const isAllowed = vote === "prepared" || vote === fate || (vote === undefined && fate === "aborted");
      this.#world.expect(isAllowed, "P6", () => `the resource of ${ref} was ${fate} when it was ${vote}`);
      this.votes.set(ref, fate);
    };
    return {
      name: "ledger",
      // Like a database, it remembers no abort, so a vote that comes after one stands until it is aborted again.
      vote: ({ ref }) => call("vote", () => this.votes.set(ref, "prepared")),
      finish: ({ ref }) => call("finish", () => end(ref, "finished")),
      abort: ({ ref }) => call("abort", () => end(ref, "aborted")),
      prepared: () => [...this.votes].filter(([, vote]) => vote === "prepared").map(([ref]) => ref),
    };
  }

  async #participate(process: Process, phase: string, change: () => void): Promise<void> {
    const { scheduler, random } = this.#world;
    for (const when of ["before", "after"]) {
      // Few units with participants get as far as finishing, so a crash there needs better odds.
      this.#world.hazard(process, `${when} ${phase}`, phase === "finish" ? 3 : 1);
      await scheduler.sleep(random.int(0, 10), process);
      if (this.#world.strikes("participantThrows", 0.5)) throw new Error("simulated");
      if (when === "before") change();
    }
  }

  /** The request, once sent, arrives whatever becomes of its sender. */
  async #call(process: Process, where: string, keepsFailing: boolean, arrive: () => void): Promise<void> {
    const world = this.#world;
    const { scheduler, random } = world;
    world.note(where);
    if (((keepsFailing || world.isProviderDown) && world.faulty) || world.strikes("effectThrows", 0.5))
      throw new Error("simulated");
    const delayMs = world.strikes("slowEffect") ? random.int(1, LEASE_MS * 2) : random.int(0, 20);
    scheduler.schedule(delayMs, undefined, arrive);
    world.hazard(process, `in ${where}`, where.startsWith("undo") ? 6 : 1.5);
    await scheduler.sleep(world.strikes("effectHangs") ? Infinity : delayMs + 1, process);
    if (world.strikes("effectThrows", 0.5)) throw new Error("simulated");
  }
}
