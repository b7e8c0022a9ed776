import { reject } from "earnest-store";
import { manualClock } from "earnest-store/testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import { type Backend, backends } from "../support/backends.js";
import { openEngine } from "../support/engines.js";
import { Account, add } from "../support/shop.js";

const id = fc.constantFrom("a", "b");
const pin = fc.option(fc.nat(3), { nil: undefined, freq: 2 });
const amount = fc.integer({ min: -6, max: 6 });
const command = fc.oneof(
  { weight: 2, arbitrary: fc.record({ call: fc.constant("create"), id, amount: fc.nat(9) }) },
  fc.record({ call: fc.constant("remove"), id, pin }),
  {
    weight: 6,
    arbitrary: fc.record({
      call: fc.constantFrom("apply", "prepare"),
      action: fc.constantFrom("add", "pay"),
      id,
      amount,
      pin,
    }),
  },
  { weight: 4, arbitrary: fc.record({ call: fc.constantFrom("commit", "abort"), hold: fc.nat(3) }) },
  { weight: 2, arbitrary: fc.record({ call: fc.constant("get"), id, pin }) },
  fc.record({ call: fc.constant("wait") }),
);

interface Command {
  call: string;
  id?: string;
  action?: string;
  amount?: number;
  pin?: number;
  hold?: number;
}

interface Hold {
  id: string;
  next: number | "declined";
  expiresAt: number;
  outcome?: string;
}

const TTL_MS = 150;
const WAIT_MS = 100;

/** The specification: balances by revision, with `undefined` for a removal, and the holds. */
class Model {
  readonly histories: Record<string, (number | undefined)[]> = { a: [], b: [] };
  readonly #holds: Hold[] = [];
  #now = 0;

  run({ call, id = "", action, amount = 0, pin, hold = 0 }: Command): string {
    if (call === "wait") this.#now += WAIT_MS;
    for (const open of this.#holds) if (open.expiresAt <= this.#now) open.outcome ??= "expired";
    if (call === "wait") return "";
    if (call === "commit" || call === "abort") return this.#end(call, this.#holds.at(-1 - hold));

    const history = this.histories[id] as (number | undefined)[];
    const [revision, balance] = [history.length - 1, history.at(-1)];
    const isHeld = this.#holds.some((open) => open.id === id && open.outcome === undefined);
    if (call === "get")
      return history[pin ?? revision] === undefined
        ? "none"
        : `${pin ?? revision}: ${history[pin ?? revision]} ${isHeld && pin === undefined}`;
    if (call === "create") return balance === undefined ? this.#push(id, amount) : "exists";
    if (balance === undefined) return "not-found";
    if ((pin ?? revision) !== revision) return "conflict";
    if (isHeld) return "pending";
    if (call === "remove") return this.#push(id, undefined);

    const after = action === "add" ? balance + amount : balance - amount;
    if (after < 0) return "rejected";
    const next = action === "pay" && amount === 3 ? "declined" : after;
    if (call === "apply") return next === "declined" ? "rejected" : this.#push(id, next);
    this.#holds.push({ id, next, expiresAt: this.#now + TTL_MS });
    return "ok";
  }

  #end(call: string, hold: Hold | undefined): string {
    if (hold === undefined) return "not-found";
    if (call === "abort") hold.outcome ??= "aborted";
    hold.outcome ??= hold.next === "declined" ? "rejected" : this.#push(hold.id, hold.next);
    if (call === "commit") return hold.outcome;
    return hold.outcome === "aborted" || hold.outcome === "expired" ? "ok" : "too-late";
  }

  #push(id: string, balance: number | undefined): string {
    return `${(this.histories[id]?.push(balance) as number) - 1}: ${balance}`;
  }
}

const pay = Account.action("pay", {
  prepare: ({ balance }, amount: number) => (amount > balance ? reject() : amount),
  commit: ({ balance }, amount) => (amount === 3 ? reject() : { state: { balance: balance - amount } }),
});

async function driverFor(backend: Backend) {
  const clock = manualClock();
  const engine = await openEngine({ store: backend.create(), actions: [add, pay], clock });
  return async (commands: Command[], prefix: string) => {
    const refs: string[] = [];
    const run = async ({ call, id: name, action, amount = 0, pin, hold = 0 }: Command) => {
      const [id, pinned] = [prefix + name, pin === undefined ? {} : { revision: pin }];
      const options = { waitMs: 0, ...pinned };
      const operation = (action === "add" ? add : pay) as typeof pay;
      if (call === "commit" || call === "abort") return engine[call](refs.at(-1 - hold) ?? "none");
      if (call === "create") return engine.create(Account, id, { balance: amount }, options);
      if (call === "remove") return engine.remove(Account, id, options);
      if (call === "apply") return engine.apply(operation, id, amount, options);
      if (call === "wait") return clock.advance(WAIT_MS).then(() => "");
      if (call === "get")
        return engine
          .get(Account, id, pinned)
          .then((got) => (got ? `${got.revision}: ${got.state.balance} ${!!got.pending}` : "none"));
      const held = await engine.prepare(operation, id, amount, { ...options, ttlMs: TTL_MS });
      if (held.ok) refs.push(held.ref);
      return held;
    };
    const answers: string[] = [];
    for (const next of commands) {
      const answer = await run(next);
      if (typeof answer === "string") answers.push(answer);
      else if (!answer.ok) answers.push(answer.error.kind);
      else
        answers.push(
          "revision" in answer
            ? `${answer.revision}: ${(answer.state as { balance: number } | undefined)?.balance}`
            : "ok",
        );
    }
    const balances = async (id: string) =>
      (await engine.history(Account, prefix + id)).items.map(({ state }) => state?.balance);
    return { answers, histories: { a: await balances("a"), b: await balances("b") } };
  };
}

test("any sequence of calls answers as the model does, on every store", { timeout: 180_000 }, async () => {
  const drivers = await Promise.all(backends.map(driverFor));
  const reached = new Set<string>();
  let round = 0;
  const property = fc.asyncProperty(fc.array(command, { minLength: 20, maxLength: 40 }), async (commands) => {
    const model = new Model();
    const expected = { answers: commands.map((next) => model.run(next)), histories: model.histories };
    for (const answer of expected.answers) reached.add(answer);
    round++;
    for (const actual of await Promise.all(drivers.map((drive) => drive(commands, `${round} `))))
      expect(actual).toEqual(expected);
  });
  await fc.assert(property, { seed: 2, numRuns: 100 });
  expect([...reached]).toEqual(
    expect.arrayContaining(["conflict", "pending", "rejected", "expired", "aborted", "too-late", "exists"]),
  );
});
