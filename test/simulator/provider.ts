import type { CommitContext, Participant, Resource, UndoContext } from "earnest-store";
import type { Database } from "./database.js";
import type { Process } from "./scheduler.js";
import { LEASE_MS, type World } from "./world.js";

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
  status: "unknown" | "charged" | "declined" | "refunded" | "cancelled";
}

/** The outside world: a payment provider that honours idempotency keys, and a resource that votes. */
export class Provider {
  readonly charges = new Map<string, Charge>();
  readonly votes = new Map<string, "prepared" | "finished" | "aborted">();
  /** The keys of the effects whose answer reached an engine in time. */
  readonly #answered = new Set<string>();
  readonly #world: World;
  readonly #database: Database;

  constructor(world: World, database: Database) {
    this.#world = world;
    this.#database = database;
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
    const charge = this.charges.get(idempotencyKey) ?? { ref, plan, calls: 0, status: "unknown" };
    this.charges.set(idempotencyKey, charge);
    world.expect(charge.plan.nonce === plan.nonce, "P4", () => `${idempotencyKey} ran with two plans`);
    world.expect(plan.saw === JSON.stringify(state), "P6", () => `${plan.token} was prepared against another state`);
    world.expect(
      !this.#answered.has(idempotencyKey) || durable?.writers.size !== 1,
      "outages",
      () => `${plan.token} ran again, though its only owner had the answer`,
    );
    charge.calls++;

    await this.#call(process, `effect ${results.length}`, plan.token.includes("stuck"), () => {
      if (charge.status === "unknown") charge.status = plan.token.includes("declined") ? "declined" : "charged";
    });
    if (!context.signal.aborted) this.#answered.add(idempotencyKey);
    return charge.status === "charged";
  }

  async refund(process: Process, state: unknown, plan: Plan, context: UndoContext): Promise<void> {
    const world = this.#world;
    const { ref, commitKey } = context;
    this.#checkAttemptIsLive(process, plan, context);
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
    else if (charge.status === "unknown") charge.status = "cancelled";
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
      this.#world.hazard(process, `${when} ${phase}`);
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
    if ((keepsFailing && world.faulty) || world.strikes("effectThrows", 0.5)) throw new Error("simulated");
    const delayMs = world.strikes("slowEffect") ? random.int(1, LEASE_MS * 2) : random.int(0, 20);
    scheduler.schedule(delayMs, undefined, arrive);
    world.hazard(process, `in ${where}`, where.startsWith("undo") ? 6 : 1.5);
    await scheduler.sleep(world.strikes("effectHangs") ? Infinity : delayMs + 1, process);
    if (world.strikes("effectThrows", 0.5)) throw new Error("simulated");
  }
}
