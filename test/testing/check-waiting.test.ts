import { later, reject, wait } from "earnest-store";
import { checkAction } from "earnest-store/testing";
import { describe, expect, test } from "vitest";
import { Account, add } from "../support/shop.js";

type Flaw = "captures twice" | "trusts the event" | "gives up unasked" | "cancels twice" | "ignores the deadline";

function setUp(flaw?: Flaw) {
  const bank = { status: "open", captures: new Set<unknown>(), events: new Set<unknown>(), finishes: 0 };
  const pay = Account.action("pay", {
    prepare: () => 30,
    commit: () => wait({ id: "pi_1" }, { withinMs: 1_800_000 }),
    resume({ balance }, amount, { info, event, overdue, idempotencyKey }) {
      bank.events.add(event);
      if (overdue && flaw === "gives up unasked") return reject("abandoned");
      if (flaw === "trusts the event" ? event !== undefined : bank.status === "authorised") {
        bank.captures.add(flaw === "captures twice" ? {} : idempotencyKey);
        return { state: { balance: balance - amount } };
      }
      if (!overdue || flaw === "ignores the deadline") return wait(info);
      if (bank.status === "cancelled" && flaw === "cancels twice") throw new Error("It is cancelled already.");
      bank.status = "cancelled";
      return reject("abandoned");
    },
    undo: (_state, _amount, { commitKey }) => bank.captures.delete(commitKey),
  });
  const check: Parameters<
    typeof checkAction<{ balance: number }, undefined, number, undefined, string, { id: string }>
  >[1] = {
    state: { balance: 100 },
    beforeEach: () => Object.assign(bank, { status: "open", captures: new Set(), finishes: 0 }),
    whileWaiting({ info }) {
      bank.status = "authorised";
      bank.finishes++;
      return `${info.id} succeeded`;
    },
    assert: ({ state }) => expect([bank.captures.size, bank.finishes, state.balance]).toEqual([1, 1, 70]),
    assertUndone: ({ state }) => expect([bank.captures.size, state.balance]).toEqual([0, 100]),
    assertOverdue({ outcome }) {
      expect([bank.status, outcome]).toMatchObject(["cancelled", { error: { reason: "abandoned" } }]);
    },
  };
  return { pay, bank, check };
}

describe("an action that waits", () => {
  test("passes with crashes around its wait, its event, its checks and its deadline", async () => {
    const { pay, bank, check } = setUp();
    expect(await checkAction(pay, check)).toEqual(
      expect.arrayContaining([
        "apply, with a crash before write 2 (the wait)",
        "apply, with a crash after write 3 (the event)",
        "apply, with a crash after write 4 (the wake)",
        "prepare and commit, with a lost answer to write 6 (the outcome)",
        "an event that never comes, with a crash before write 4 (the outcome)",
        "an event after the deadline, with a crash after write 3 (the event)",
        "a deadline that passes, with a crash before write 6 (the outcome)",
      ]),
    );
    expect(bank.events).toEqual(new Set(["pi_1 succeeded", undefined]));
  });

  test.each<[Flaw, string]>([
    ["captures twice", "apply, with a crash before write 5 (the outcome)"],
    ["trusts the event", "an event that never comes, without a crash"],
    ["gives up unasked", "an event after the deadline, without a crash"],
    ["cancels twice", "a deadline that passes, with a crash before write 6 (the outcome)"],
    ["ignores the deadline", "a deadline that passes, without a crash"],
  ])("fails if its resume %s", async (flaw, point) => {
    const { pay, check } = setUp(flaw);
    await expect(checkAction(pay, check)).rejects.toThrow(`account.pay failed its check in ${point}`);
  });

  test("may rely on its event if events are never lost", async () => {
    const { pay, check } = setUp("trusts the event");
    const points = await checkAction(pay, { ...check, loseEvents: false });
    expect(points).toContain("apply, with a crash after write 3 (the event)");
    expect(points.filter((point) => point.startsWith("an event"))).toEqual([]);
  });

  test("fails with advice if nothing says what the provider does", async () => {
    const { pay, check } = setUp();
    await expect(checkAction(pay, { ...check, whileWaiting: undefined })).rejects.toThrow("in whileWaiting");
  });

  test("has its provider act once at each stage", async () => {
    let done: string[] = [];
    const sign = Account.action("sign", {
      prepare() {},
      commit: () => wait<string>("buyer"),
      resume(state, _plan, { info }) {
        if (!done.includes(info)) return wait(info);
        return info === "buyer" ? wait<string>("seller", { withinMs: 60_000 }) : { state };
      },
    });
    const points = await checkAction(sign, {
      state: { balance: 0 },
      beforeEach() {
        done = [];
      },
      whileWaiting: ({ info }) => done.push(info),
      assert: ({ outcome }) => expect([outcome.ok, done]).toEqual([true, ["buyer", "seller"]]),
    });
    expect(points).toContain("apply, with a crash after write 6 (the event)");
  });

  test("a check of waiting that would never reach resume does not pass", async () => {
    const check = { state: { balance: 0 }, assert() {}, whileWaiting() {} };
    await expect(checkAction(add, { ...check, args: 1 })).rejects.toThrow("has no resume");
    const quick = Account.action("quick", { prepare() {}, commit: (state) => ({ state }), resume: () => reject() });
    await expect(checkAction(quick, check)).rejects.toThrow("never waited");
  });
});

describe("an action with follow-ups", () => {
  function withReceipt(honoursKey: boolean) {
    const mails = new Set<unknown>();
    const send = Account.action("send", {
      prepare() {},
      commit(state, _plan, { idempotencyKey }) {
        mails.add(honoursKey ? idempotencyKey : {});
        return { state };
      },
    });
    const pay = Account.action("pay", {
      prepare() {},
      commit: (state, _plan, { id }) => ({
        state,
        followUps: [later(send.on(id)), later(add.on(id, 1), { inMs: 86_400_000, key: "bonus" })],
      }),
    });
    const check = (runsThem: boolean) =>
      checkAction(pay, {
        state: { balance: 0 },
        actions: runsThem ? [send, add] : [],
        beforeEach: () => mails.clear(),
        assert({ state, followUps }) {
          expect([mails.size, state.balance]).toEqual([runsThem ? 1 : 0, 0]);
          expect(followUps).toMatchObject([{ steps: [{ action: "send" }] }, { key: "bonus", steps: [{ args: 1 }] }]);
        },
      });
    return check;
  }

  test("shows them, and leaves them scheduled if their actions are not given", async () => {
    expect(await withReceipt(true)(false)).toHaveLength(3 * (2 + 3));
  });

  test("runs those that are due, with crashes, if their actions are given", async () => {
    expect(await withReceipt(true)(true)).toContain("apply, with a crash after write 3 (a follow-up)");
    await expect(withReceipt(false)(true)).rejects.toThrow("apply, with a crash before write 4 (a follow-up)");
  });
});
