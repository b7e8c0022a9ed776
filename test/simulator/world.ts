import { Random } from "./random.js";
import { EPOCH, type Process, Scheduler } from "./scheduler.js";

export const LEASE_MS = 1_000;
/** How far an engine's estimate of the store's clock may be off: a call's time on the network. */
export const CLOCK_ERROR_MS = 10;

/** The last of every so many seeds has an outage at the provider. */
export const OUTAGE_EVERY = 6;

const RATES = {
  failedCall: 0.08,
  lostAnswer: 0.08,
  answerTimesOut: 0.3,
  lateWrite: 0.05,
  straggler: 0.05,
  fullDisk: 0.03,
  lastWriteFails: 0.4,
  outage: 0.1,
  effectThrows: 0.5,
  effectHangs: 0.15,
  slowEffect: 0.3,
  slowMigrate: 0.3,
  slowSchema: 0.1,
  crash: 0.12,
  pause: 0.12,
  participantThrows: 0.25,
};

/** What everything in one run shares: time, chance, the faults, and the findings. */
export class World {
  readonly random: Random;
  readonly scheduler: Scheduler;
  readonly violations: string[] = [];
  /** How often each kind of thing happened, which shows that the runs reach what they claim to. */
  readonly seen = new Map<string, number>();
  readonly trace: string[] | undefined;
  faulty = true;
  isProviderDown = false;
  storeSkewMs = 0;
  /** Once a clock has jumped, a process cannot know that its lease has lapsed. */
  hasClockJumped = false;
  onCrash: (process: Process) => void = () => {};
  /** Whether most requests are single steps on one entity, through one engine, which build on unanswered writes. */
  readonly hasHotEntity: boolean;
  /** Whether most processes keep an index, and are asked to find by it. */
  hasIndex = false;
  /** Whether most requests take, add or set units of stock. */
  sellsUnits = false;
  /** The share of payments that finish later, and of requests that ask for follow-ups. */
  readonly shares: { waits: number; followUps: number };
  /** The actions' `withinMs`. */
  readonly keyLifeMs: number;
  /** Whether the provider goes down for a while, keys have short lives, and people mostly retry all that is parked. */
  readonly hasOutage: boolean;
  readonly #rates: typeof RATES;

  constructor(
    seed: number,
    traced: boolean,
    readonly speculates: boolean,
  ) {
    this.random = new Random(seed);
    this.scheduler = new Scheduler(this.random);
    this.trace = traced ? [] : undefined;
    // Each run has its own mix, since a fault that is always there hides those that need quiet to show.
    const mix = Object.entries(RATES).map(([name, rate]) => [name, this.random.pick([0, rate / 4, rate])]);
    this.#rates = Object.fromEntries(mix);
    this.hasHotEntity = this.random.chance(0.25);
    const scale = this.hasHotEntity ? 0.2 : 1;
    this.shares = {
      waits: this.random.pick([0, 0.2, 0.7]) * scale,
      followUps: this.random.pick([0, 0.15, 0.4]),
    };
    this.hasOutage = seed % OUTAGE_EVERY === OUTAGE_EVERY - 1;
    this.keyLifeMs = this.hasOutage ? this.random.pick([600, 900, 1_200, 2_500]) : 3_600_000;
    if (!this.hasHotEntity) return;
    // An entity that is stuck most of the time is not hot, so these runs have few faults but those of the network.
    for (const name of Object.keys(RATES) as (keyof typeof RATES)[]) this.#rates[name] /= 8;
    Object.assign(this.#rates, { lastWriteFails: RATES.lastWriteFails, straggler: RATES.straggler / 2 });
  }

  get storeNow(): number {
    return EPOCH + Math.floor(this.scheduler.now) + this.storeSkewMs;
  }

  strikes(fault: keyof typeof RATES, scale = 1): boolean {
    const struck = this.faulty && this.random.chance(this.#rates[fault] * scale);
    if (struck) this.note(fault);
    return struck;
  }

  /** A place at which a process may die, or stop for longer than its lease. */
  hazard(process: Process, where: string, scale = 1): void {
    if (this.strikes("crash", scale)) {
      this.note(`crash ${where}`);
      this.onCrash(process);
    } else if (this.strikes("pause", scale)) {
      process.pausedUntil = this.scheduler.now + this.random.int(LEASE_MS / 2, LEASE_MS * 3);
    }
  }

  note(what: string, detail?: () => unknown): void {
    this.seen.set(what, (this.seen.get(what) ?? 0) + 1);
    this.trace?.push(`${this.scheduler.now.toFixed(1).padStart(9)}  ${what} ${detail ? JSON.stringify(detail()) : ""}`);
  }

  expect(holds: boolean, promise: string, describe: () => string): void {
    if (holds) return;
    this.violations.push(`${promise}: ${describe()}`);
    this.note("VIOLATION", () => this.violations.at(-1));
  }
}
