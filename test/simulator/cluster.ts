import { defineEntity, EarnestError, type Engine, type Index, type Later, reject, wait } from "earnest-store";
import { openEngine } from "../../src/api/create-engine.js";
import { resolveSettings } from "../../src/engine/runtime/settings.js";
import type { Database } from "./database.js";
import type { Account } from "./model.js";
import { deadlineMsOf, finishesLater, type Plan, type Provider } from "./provider.js";
import { Process } from "./scheduler.js";
import { LEASE_MS, type World } from "./world.js";

export const Accounts = defineEntity<Account>("account");
export const ATTEMPTS = 3;

interface Args {
  token: string;
  amount: number;
}

export function paid(state: Account, { token, amount }: Args) {
  return { state: { balance: state.balance - amount, log: [...state.log, token] }, result: `receipt of ${token}` };
}

/** In some runs the entity has a `migrate`, a schema or both. They change nothing, but can outlast a time-out or a lease. */
function accountsFor(process: Process, world: World, has: { migrate: boolean; schema: boolean }): typeof Accounts {
  const slowly = <Value>(fault: "slowMigrate" | "slowSchema", value: Value) =>
    world.strikes(fault) ? world.scheduler.sleep(world.random.int(1, LEASE_MS * 2), process).then(() => value) : value;
  const validate = (state: unknown) => slowly("slowSchema", { value: state as Account });
  return defineEntity<Account>(Accounts.name, {
    ...(has.migrate && { version: 2, migrate: (state) => slowly("slowMigrate", state as Account) }),
    ...(has.schema && { schema: { "~standard": { validate } } }),
  });
}

function actionsFor(
  Accounts: Node["Accounts"],
  process: Process,
  world: World,
  provider: Provider,
  followUpsOf: (token: string) => Later[],
) {
  const succeed = (state: Account, plan: Plan) => ({ ...paid(state, plan), followUps: followUpsOf(plan.token) });
  const payment = (name: string, exhausted: "park" | "undo") =>
    Accounts.action(name, {
      async prepare(state, { token, amount }: Args) {
        if (world.random.chance(world.hasHotEntity ? 0.8 : 0.2))
          await world.scheduler.sleep(world.random.int(0, 30), process);
        if (token.includes("fragile") && world.faulty) {
          world.note("a follow-up's prepare throws");
          throw new Error("simulated");
        }
        if (state.balance < amount) return reject("funds");
        return {
          token,
          amount,
          nonce: `nonce ${world.random.int(0, 1e9)}.`,
          saw: JSON.stringify(state),
        } satisfies Plan;
      },
      async commit(state, plan, context) {
        const isCharged = await provider.charge(process, state, plan, context);
        if (!finishesLater(plan)) return isCharged ? succeed(state, plan) : reject("declined");
        return wait(plan.nonce, { withinMs: deadlineMsOf(plan), checkEveryMs: world.random.pick([undefined, 150]) });
      },
      async resume(state, plan, context) {
        const dawdles = context.overdue && world.faulty && world.random.chance(0.3);
        const status = await provider.look(process, plan, context, context.overdue && !dawdles);
        if (status !== "open") return status === "charged" ? succeed(state, plan) : reject("declined");
        if (!dawdles) return wait(context.info);
        const withinMs = world.random.pick([undefined, 300]);
        world.note(withinMs ? "a new deadline" : "waiting past the deadline");
        return wait(context.info, { withinMs });
      },
      undo: (state, plan, context) => provider.refund(process, state, plan, context),
      timeoutMs: LEASE_MS * 1.5,
      retry: { attempts: ATTEMPTS, delayMs: 50, withinMs: world.keyLifeMs, exhausted },
    });
  const add = Accounts.update("add", ({ balance, log }, { token, amount }: Args) =>
    balance + amount < 0 ? reject("funds") : { balance: balance + amount, log: [...log, token] },
  );
  return { add, pay: payment("pay", "park"), payOrUndo: payment("payOrUndo", "undo") };
}

export interface Node {
  process: Process;
  engine: Engine;
  Accounts: typeof Accounts;
  actions: ReturnType<typeof actionsFor>;
  byBalance: Index<Account, readonly [number]> | undefined;
  ledger: ReturnType<Provider["resourceFor"]>;
}

const EXPECTED_CODES = ["store-unavailable", "store-full", "closed", "effect-failed", "parked", "participant-failed"];

/** Real engines, each in a simulated process that is replaced when it dies. */
export class Cluster {
  readonly nodes: Node[] = [];
  /** What the effect with this token asks for when it succeeds. */
  followUpsOf: (node: Pick<Node, "Accounts" | "actions">, token: string) => Later[] = () => [];
  readonly #world: World;
  readonly #database: Database;
  readonly #provider: Provider;
  readonly #entityHas: { migrate: boolean; schema: boolean };

  constructor(world: World, database: Database, provider: Provider) {
    this.#world = world;
    this.#database = database;
    this.#provider = provider;
    this.#entityHas = { migrate: world.random.chance(world.hasOutage ? 0.6 : 0.3), schema: world.random.chance(0.2) };
    world.onCrash = (process) => this.#replace(process);
  }

  async start(): Promise<void> {
    const world = this.#world;
    const process = new Process();
    process.skewMs = world.random.pick([0, 0, -60_000, 60_000]);
    const Accounts = accountsFor(process, world, this.#entityHas);
    const actions: Node["actions"] = actionsFor(Accounts, process, world, this.#provider, (token) =>
      this.followUpsOf({ Accounts, actions }, token),
    );
    const ledger = this.#provider.resourceFor(process);
    const store = this.#database.storeFor(process);
    const keepsIndex = world.hasIndex && world.random.chance(0.8);
    const byBalance = keepsIndex ? Accounts.index("byBalance", ({ balance }) => [balance]) : undefined;
    const settings = resolveSettings({
      store,
      actions: Object.values(actions),
      indexes: byBalance ? [byBalance] : [],
      resources: [ledger],
      leaseMs: LEASE_MS,
      recovery: { everyMs: 700, concurrency: 2 },
      onError: (error) => this.checkError(error),
    });
    const streakToTrust = world.random.pick([0, 100]);
    try {
      const engine = await openEngine(store, {
        ...settings,
        clock: world.scheduler.clockOf(process),
        random: world.random.next,
        speculation: world.speculates ? { streakToTrust } : undefined,
      });
      this.nodes.push({ process, engine, Accounts, actions, byBalance, ledger });
    } catch (error) {
      this.checkError(error);
      await this.start();
    }
  }

  /** Anything but the faults that were injected is a defect of the engine. */
  checkError(error: unknown): void {
    const isExpected =
      error instanceof EarnestError ? EXPECTED_CODES.includes(error.code) : (error as Error).message === "simulated";
    this.#world.expect(isExpected, "errors", () => String((error as Error).stack));
  }

  /** Something that happens to a machine, whatever it is doing. */
  disturb(): void {
    const world = this.#world;
    const { random } = world;
    const node = random.pick(this.nodes);
    const kind = random.pick(["store clock jump", "clock jump", "close", "hazard"]);
    if (node === undefined) return;
    world.note(kind);
    world.hasClockJumped ||= kind.endsWith("clock jump");
    if (kind === "store clock jump") world.storeSkewMs += random.int(-2, 4) * LEASE_MS;
    else if (kind === "clock jump") node.process.skewMs += random.int(-3, 3) * LEASE_MS;
    else if (kind === "hazard") world.hazard(node.process, "at any moment", 5);
    else void node.engine.close({ graceMs: random.pick([0, 10, 500]) }).then(() => this.#replace(node.process));
  }

  #replace(process: Process): void {
    if (!process.alive) return;
    process.alive = false;
    const at = this.nodes.findIndex((node) => node.process === process);
    if (at >= 0) this.nodes.splice(at, 1);
    this.#world.scheduler.schedule(this.#world.random.int(1, 300), undefined, () => void this.start());
  }
}
