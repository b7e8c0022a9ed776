import { expect, test } from "vitest";
import { until } from "../support/processes.js";
import { expectBooksToBalance, expectSentAlike } from "./expectations.js";
import { HANDOVERS, Stage, scratchLocator } from "./stage.js";
import { TODAY } from "./versions.js";

const numbered = (prefix: string): string[] => Array.from({ length: 20 }, (_, index) => `${prefix}-${index}`);
const [PINNED, KEYED] = [numbered("pinned"), numbered("keyed")];

test.for(HANDOVERS)(
  "on $kind, today's code joins $release under load and races it, and $to takes over when $from is killed",
  async ({ kind, release, from, to }) => {
    const stage = new Stage(scratchLocator(kind));
    const acknowledged = () => stage.ledger.filter(({ what }) => what === "acknowledged");
    async function untilBusy(version: string): Promise<void> {
      const count = () => acknowledged().filter((line) => line.version === version).length;
      const goal = count() + 25;
      await until(`${version} has committed more`, () => count() >= goal);
    }

    const [older, newer] = await Promise.all([stage.start(release), stage.start(TODAY)]);
    await older.call("open");
    await older.call("createOrders", [...PINNED, ...KEYED, "hung"]);
    await older.call("startLoad");
    await untilBusy(release);
    await newer.call("open");
    await newer.call("startLoad");
    await Promise.all([untilBusy(release), untilBusy(TODAY)]);

    for (const [index, id] of PINNED.entries()) {
      const racers = index % 2 === 0 ? [older, newer] : [newer, older];
      const outcomes = await Promise.all(racers.map((racer) => racer.call("payWith", id, { revision: 0 })));
      const kinds = outcomes.map((outcome) => (outcome.ok ? "won" : outcome.error.kind));
      expect(kinds.sort().join(" ")).toMatch(/^(conflict|pending) won$/);
    }
    await Promise.all(
      KEYED.map(async (key) => {
        const [released, todays] = await Promise.all(
          [older, newer].map((racer) => racer.call("payWith", key, { key })),
        );
        expect(released).toMatchObject({ ok: true, revision: 1 });
        expect(todays).toMatchObject(released as object);
      }),
    );

    const [victim, survivor] = from === TODAY ? [newer, older] : [older, newer];
    await victim.call("hang", "hung");
    await until("the effect has started", () => stage.ledger.some(({ id }) => id === "hung"));
    expect(await victim.call("errors")).toEqual([]);
    await victim.kill();
    await survivor.call("stopLoad");
    await until("everything has settled", () => survivor.call("isSettled"));

    const { orders, committed } = await survivor.call("books");
    expectBooksToBalance(orders, stage.ledger);
    expect(orders.filter(({ id, state }) => !id.startsWith("busy") && state.paid !== 1)).toEqual([]);
    expect(acknowledged().filter(({ ref }) => !committed.includes(ref))).toEqual([]);
    expectSentAlike(stage.ledger, [from, to], "charge", "hung");
    expect(await survivor.call("errors")).toEqual([]);
    await stage.verify(release, TODAY);
  },
);
