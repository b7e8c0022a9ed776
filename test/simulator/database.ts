import { EarnestError, type Store } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import type { StoreConnection, Write } from "../../src/store/contract.js";
import { type DueConnection, listsDue } from "../../src/store/due.js";
import type { Account, Accounts } from "./model.js";
import type { Process } from "./scheduler.js";
import { LEASE_MS, type World } from "./world.js";

/** A safeguard to take out, to show that the simulator would notice. */
export type Sabotage = "fencing" | "revision-check" | "decision-write" | "fence-write";

export interface Durable {
  tag: number;
  /** Every status that it has had, in order. */
  statuses: string[];
  /** Everything that was ever written of its journal. */
  text: string;
  writers: Set<Process>;
  lastWriter: Process;
}

interface Outage {
  code: "store-unavailable" | "store-full";
  until: number;
}

/** The committed entities from one tick on. */
export interface Moment {
  tick: number;
  ref: string | undefined;
  accounts: Accounts;
}

/** The memory store at the far end of a bad network, with a record of everything that became durable. */
export class Database {
  readonly memory = memoryStore();
  readonly transactions = new Map<string, Durable>();
  readonly moments: Moment[] = [{ tick: 0, ref: undefined, accounts: {} }];
  readonly #heads = new Map<string, { tag: number; holder: string | null; revision: number }>();
  readonly #withheld = new Map<string, Write>();
  readonly #outages = new Map<Process, Outage>();
  /** Sends that are stuck in the network. */
  readonly #stragglers = new Set<() => unknown>();
  readonly #troubled = new Set<Process>();
  readonly #world: World;
  readonly #sabotage: Sabotage | undefined;

  constructor(world: World, sabotage: Sabotage | undefined) {
    this.#world = world;
    this.#sabotage = sabotage;
  }

  get heldIds(): string[] {
    return [...this.#heads].filter(([, { holder }]) => holder !== null).map(([id]) => id);
  }

  storeFor(process: Process): Store {
    return { name: "simulated", open: async () => this.#connect(process, await this.memory.open()) };
  }

  #connect(process: Process, real: StoreConnection): StoreConnection & Partial<DueConnection> {
    const remote = <Result>(work: () => Promise<Result>) => this.#remote(process, [], work);
    // Most scans find nothing, and those are answered at once to keep runs short.
    const scan = async <Row>(found: Promise<Row[]>) => {
      const rows = await found;
      return rows.length === 0 ? rows : remote(async () => rows);
    };
    return {
      ...real,
      read: (query) => remote(async () => ({ ...(await real.read(query)), now: this.#world.storeNow })),
      write: (writes) => this.#remote(process, writes, () => this.#write(process, real, writes)),
      history: (key, first, last) => remote(() => real.history(key, first, last)),
      feed: (after, limit) => remote(() => real.feed(after, limit)),
      transactions: (query) => scan(real.transactions(query)),
      // Recovery falls back on `transactions` for a store that cannot list by due time.
      due: listsDue(real) && this.#world.random.chance(0.8) ? (query) => scan(real.due(query)) : undefined,
      // A write that is on its way still arrives after its sender has closed.
      close: async () => {},
    };
  }

  #remote<Result>(process: Process, writes: readonly Write[], work: () => Promise<Result>): Promise<Result> {
    const isWrite = writes.length > 0;
    const world = this.#world;
    const { scheduler, random } = world;
    return new Promise((resolve, reject) => {
      const reply = (answer: () => void) => scheduler.schedule(random.next() * 4, process, answer);
      const fail = (code: "store-unavailable" | "store-full") =>
        reply(() => reject(new EarnestError(code, "simulated")));
      const refusal = this.#outageOf(process, isWrite);
      if (refusal) return fail(refusal);
      if (world.strikes("failedCall")) return fail("store-unavailable");
      if (isWrite && world.strikes("fullDisk")) return fail("store-full");
      if (isWrite && world.strikes("lateWrite")) {
        scheduler.schedule(random.int(1, 400), undefined, work);
        return fail("store-unavailable");
      }
      // Trouble comes in runs: the send that follows a failed one is the likeliest to be delayed.
      const followsFailure = isWrite && this.#troubled.delete(process);
      if (!followsFailure && writes.some(endsEffect) && world.strikes("lastWriteFails", world.hasHotEntity ? 1 : 0.2)) {
        this.#troubled.add(process);
        return fail("store-full");
      }
      if (isWrite && world.strikes("straggler", followsFailure ? 40 : 1)) {
        this.#straggle(work);
        return fail("store-unavailable");
      }
      if (isWrite) world.hazard(process, "at a write", 0.2);
      return scheduler.schedule(random.next() * 4, undefined, async () => {
        const result = await work();
        if (isWrite && world.strikes("lostAnswer")) fail("store-unavailable");
        else reply(() => resolve(result));
      });
    });
  }

  /** The send lands seconds later: by itself, or in the worst place, right behind the last write of a transaction. */
  #straggle(work: () => unknown): void {
    const land = () => this.#stragglers.delete(land) && work();
    this.#stragglers.add(land);
    this.#world.scheduler.schedule(this.#world.random.int(LEASE_MS, LEASE_MS * 3), undefined, land);
  }

  /** Failures that last, so that a renewal and the write after it can both fail. A full disk still serves reads. */
  #outageOf(process: Process, isWrite: boolean): Outage["code"] | undefined {
    const { scheduler, random } = this.#world;
    let outage = this.#outages.get(process);
    if (isWrite && (outage?.until ?? 0) <= scheduler.now && this.#world.strikes("outage")) {
      const code = random.pick(["store-unavailable", "store-full"] as const);
      outage = { code, until: scheduler.now + random.int(LEASE_MS / 4, LEASE_MS * 3) };
      this.#outages.set(process, outage);
    }
    if (outage === undefined || outage.until <= scheduler.now) return undefined;
    return isWrite || outage.code === "store-unavailable" ? outage.code : undefined;
  }

  async #write(process: Process, real: StoreConnection, writes: readonly Write[]): Promise<boolean[]> {
    const answers: boolean[] = [];
    for (const sent of writes) {
      const tampered = this.#tamper(sent);
      const applied = await real.write(tampered.map(asFirstVersion));
      for (const [i, write] of tampered.entries()) if (applied[i]) this.#observe(process, write);
      answers.push(applied.at(-1) ?? true);
    }
    return answers;
  }

  #tamper(write: Write): Write[] {
    const unchecked = () => write.heads.map((head) => ({ ...head, expectedTag: this.#heads.get(head.id)?.tag ?? 0 }));
    const isFirst = write.expectedTag === 0;
    if (this.#sabotage === "fence-write" && isFirst && write.key === null && write.actions === "[]") return [];
    if (this.#sabotage === "fencing" && !isFirst) {
      return [{ ...write, expectedTag: this.transactions.get(write.ref)?.tag ?? 0, heads: unchecked() }];
    }
    if (this.#sabotage === "revision-check" && isFirst && !write.heads.some(({ id }) => this.#heads.get(id)?.holder)) {
      return [{ ...write, heads: unchecked() }];
    }
    if (this.#sabotage !== "decision-write") return [write];
    const earlier = this.#withheld.get(write.ref);
    this.#withheld.delete(write.ref);
    if (earlier || !isFirst || write.status !== "committing") return earlier ? [earlier, write] : [write];
    this.#withheld.set(write.ref, write);
    return [];
  }

  #observe(process: Process, write: Write): void {
    const world = this.#world;
    const { ref, tag, status } = write;
    world.note(`write ${status}`, () => [ref, write.heads.map(({ id, revision }) => `${id}@${revision}`)]);
    if (write.actions === "[]" && write.key === null) world.note("fence");
    const durable = this.transactions.get(ref) ?? { tag, statuses: [], text: "", writers: new Set() };
    const before = durable.statuses.at(-1);
    const wasSettled = before === "committed" || before === "aborted";
    world.expect(!wasSettled || status === before, "P3", () => `${ref} went from ${before} to ${status}`);
    world.expect(
      status !== "prepared" || (before ?? status) === status,
      "P5",
      () => `${ref} is a hold again after ${before}`,
    );
    durable.statuses.push(status);
    durable.writers.add(process);
    this.transactions.set(ref, {
      ...durable,
      tag,
      lastWriter: process,
      text: durable.text + write.part + write.journal,
    });

    const accounts = { ...this.moments.at(-1)?.accounts };
    for (const { id, revision, holder, change } of write.heads) {
      const head = this.#heads.get(id) ?? { holder: null, revision: -1 };
      world.expect((head.holder ?? ref) === ref, "P1", () => `${ref} wrote ${id}, which ${head.holder} held`);
      world.expect(
        revision === head.revision + (change ? 1 : 0),
        "P1",
        () => `${id} went from ${head.revision} to ${revision}`,
      );
      world.expect(!change || status === "committed", "P6", () => `${ref} changed ${id} while ${status}`);
      this.#heads.set(id, { tag, holder, revision });
      if (change)
        accounts[id] = { revision, state: change.state === null ? undefined : (JSON.parse(change.state) as Account) };
    }
    if (status !== "committed" || wasSettled) return;
    this.moments.push({ tick: world.scheduler.tick, ref, accounts });
    for (const land of this.#stragglers) if (world.random.chance(0.7)) world.scheduler.schedule(0, undefined, land);
  }
}

function endsEffect({ status, expectedTag }: Write): boolean {
  return status === "committed" && expectedTag !== 0;
}

/** As if older code had written it, so that engines whose entity has a later version must migrate every state. */
function asFirstVersion(write: Write): Write {
  const heads = write.heads.map((head) => ({ ...head, change: head.change && { ...head.change, version: 1 } }));
  return { ...write, heads };
}
