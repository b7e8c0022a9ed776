import { unwrap } from "earnest-store";
import { describe, expect, test } from "vitest";
import { DECLINED_CARD } from "../../examples/booking/fake-gateway.js";
import { durableBackends } from "../support/backends.js";
import { Account, Seat } from "./model.js";
import { bill, openStage } from "./stage.js";

describe.each(durableBackends)("processes racing on $name", { timeout: 120_000 }, (backend) => {
  test("of 8 on one entity, one wins each revision and no loser's effect runs", async () => {
    const { gateway, observer, startWorkers } = await openStage(backend);
    const workers = await startWorkers(8);
    const winners: string[] = [];
    for (let revision = 0; revision < 30; revision++) {
      const method = revision % 2 === 0 ? "apply" : "prepareAndCommit";
      const outcomes = await Promise.all(
        workers.map((worker, index) =>
          worker.call(method, [{ id: "a", revision, charge: bill(`${revision}/${index}`) }]),
        ),
      );
      const kinds = outcomes.map((outcome) => (outcome.ok ? "won" : outcome.error.kind));
      expect(kinds.filter((kind) => kind !== "conflict" && kind !== "pending")).toEqual(["won"]);
      winners.push(`${revision}/${kinds.indexOf("won")}`);
    }

    const heard = [...gateway.entries.values()];
    expect(heard).toMatchObject(winners.map((order) => ({ request: { order }, requests: 1 })));
    const { items } = await observer.history(Account, "a", { after: 0 });
    expect(items).toMatchObject(winners.map((order, index) => ({ revision: index + 1, plan: { order } })));
  });

  test("200 buyers of 50 seats: none is sold twice, nobody pays without one, and nobody is left waiting", async () => {
    const { gateway, observer, startWorkers } = await openStage(backend);
    const buyers = Array.from({ length: 200 }, (_, index) => {
      // Each set of neighbours is wanted in both orders, in different processes.
      const seats = [0, 1, 2].slice(0, 2 + ((index >> 1) % 2)).map((offset) => `${((index >> 1) * 7 + offset) % 50}`);
      return { id: `buyer-${index}`, seats: index % 2 ? seats.reverse() : seats, declines: index % 5 === 0 };
    });
    const seats = Array.from({ length: 50 }, (_, index) => Seat.create(`${index}`, { buyer: null }));
    const accounts = buyers.map(({ id }) => Account.create(id, { balance: 0, chargedCents: 0 }));
    unwrap(await observer.applyAll([...seats, ...accounts]));

    const workers = await startWorkers(4);
    const answers = await Promise.all(
      buyers.map(async ({ id, seats, declines }, index) => {
        const charge = bill(id, declines ? { card: DECLINED_CARD } : {});
        const steps = [...seats.map((seat) => ({ id: seat, take: id })), { id, charge }];
        const outcome = await workers[index % workers.length]?.call("apply", steps, { waitMs: 60_000 });
        return outcome?.ok ? "seated" : outcome?.error.kind === "rejected" ? outcome.error.reason : outcome?.error;
      }),
    );

    // A deadlock would show as "pending".
    expect(new Set(answers)).toEqual(new Set(["seated", "sold", "declined"]));
    const seated = buyers.filter((_, index) => answers[index] === "seated");
    const promised = seated.flatMap(({ id, seats }) => seats.map((seat) => `${seat} ${id}`));
    const { items } = await observer.list(Seat);
    const sold = items.filter(({ state }) => state.buyer !== null);
    expect(sold.map(({ id, state }) => `${id} ${state.buyer}`).sort()).toEqual(promised.sort());
    expect(items.filter(({ pending, revision }) => pending || revision > 1)).toEqual([]);
    const charged = gateway.standing("charges").map(({ request }) => request.order);
    expect(charged.sort()).toEqual(seated.map(({ id }) => id).sort());
    // Nobody was turned away for a seat that was only held, by a card that was then declined.
    const soldIds = new Set(sold.map(({ id }) => id));
    const turnedAway = buyers.filter((_, index) => answers[index] === "sold");
    expect(turnedAway.filter(({ seats }) => !seats.some((seat) => soldIds.has(seat)))).toEqual([]);
  });
});
