import { monotonicFactory } from "ulid";
import type { Clock } from "../clock.js";
import { defineUnlisted, EarnestError, messageOf, printable } from "../errors.js";
import type { StoreConnection } from "../store/contract.js";
import { Reader } from "../store/reader.js";
import { Writer } from "../store/writer.js";
import { Activity } from "./activity.js";
import { Chores } from "./chores.js";
import { Heartbeat } from "./heartbeat.js";
import { tagSequence } from "./identifiers.js";
import { Timeouts } from "./invoke.js";
import { Recent } from "./recent.js";
import type { Registry } from "./registry.js";
import type { Settings } from "./settings.js";
import { Turns } from "./turns.js";
import { Unsaved } from "./unsaved.js";
import { Wakeups } from "./wakeups.js";

/** The topic that is woken when this engine commits a revision. */
export const COMMITTED = Symbol("committed");

/** What the parts of one engine share. */
export class Core {
  readonly settings: Settings;
  readonly clock: Clock;
  readonly registry: Registry;
  readonly connection: StoreConnection;
  readonly reader: Reader;
  readonly writer: Writer;
  readonly wakeups: Wakeups;
  readonly turns: Turns;
  readonly heartbeat: Heartbeat;
  readonly recent: Recent;
  readonly timeouts: Timeouts;
  readonly unsaved = new Unsaved();
  readonly chores = new Chores((error) => this.report(error));
  /** Calls that have not answered yet. */
  readonly calls = new Activity();
  readonly recovering = new Activity();
  /** Transactions being driven. Unlike calls, all of these end soon after an interruption. */
  readonly drives = new Activity();
  /** Run once the engine has stopped. None may throw. */
  readonly cleanUps = new Set<() => unknown>();
  readonly nextTag: () => number;
  /** `closing`: work under way may finish. `stopped`: no more of the users' code may start. */
  phase: "open" | "closing" | "stopped" = "open";
  /** How many transactions this engine has committed. */
  commits = 0;
  readonly #ulid: (time: number) => string;

  constructor(connection: StoreConnection, settings: Settings) {
    this.settings = settings;
    this.clock = settings.clock;
    this.registry = settings.registry;
    this.connection = connection;
    this.reader = new Reader(connection, this.clock, settings.ignoreStoreClock);
    this.writer = new Writer(connection, this.clock, this.reader);
    this.wakeups = new Wakeups(this.clock);
    this.turns = new Turns(this.wakeups);
    this.heartbeat = new Heartbeat(this);
    this.recent = new Recent(settings.streakToTrust);
    this.timeouts = new Timeouts(this.clock);
    this.nextTag = tagSequence(settings.random);
    this.#ulid = monotonicFactory(settings.random);
  }

  /** The store's time, as nearly as is known. */
  now(): number {
    return this.reader.now();
  }

  /** Unlike a look at `phase`, the compiler does not take this to hold across an `await`. */
  hasStopped(): boolean {
    return this.phase === "stopped";
  }

  /** Whether this engine has yet to renew or write the transaction, and so knows more of it than the store does. */
  owns(ref: string): boolean {
    return this.heartbeat.has(ref) || this.unsaved.has(ref);
  }

  nextRef(): string {
    // Given 0, the factory would read the system's clock.
    return this.#ulid(Math.max(1, this.now()));
  }

  /** Hands an error that no caller is waiting for to `onError`, whose own failure must not end the process. */
  report(thrown: unknown): void {
    const error = thrown instanceof Error ? thrown : new Error(messageOf(thrown));
    if (error !== thrown) defineUnlisted(error, "cause", thrown);
    const fallback = (failure: unknown): void =>
      console.error("onError failed:", printable(failure), "while reporting:", printable(error));
    try {
      Promise.resolve(this.settings.onError(error)).catch(fallback);
    } catch (failure) {
      fallback(failure);
    }
  }

  #admit(isRead: boolean): void {
    // The effects that a closing engine waits for may need to read.
    const isNeeded = isRead && this.phase === "closing" && this.drives.count > 0;
    if (this.phase !== "open" && !isNeeded) throw closedError();
    if (this.calls.count >= this.settings.maxWaitingCalls) {
      const message = `The limit of ${this.settings.maxWaitingCalls} waiting calls is reached. Await some before making more, or raise limits.waitingCalls.`;
      throw new EarnestError("limit-exceeded", message);
    }
    this.calls.enter();
  }

  async call<Result>(work: () => Promise<Result>, isRead = false): Promise<Result> {
    this.#admit(isRead);
    try {
      return await work();
    } finally {
      this.calls.leave();
    }
  }
}

export function closedError(): EarnestError {
  return new EarnestError("closed", "The engine has been closed. Create another with createEngine.");
}

export function cutShortError(): EarnestError {
  return new EarnestError("closed", "It was cut short, because its process was shutting down.");
}
