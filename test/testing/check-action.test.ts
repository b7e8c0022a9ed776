import { later, reject, wait } from "earnest-store";
import { checkAction } from "earnest-store/testing";
import { expect, onTestFinished, test, vi } from "vitest";
import { Account, add } from "../support/shop.js";

function setUp({ honoursKey = true, undoHonoursKey = true } = {}) {
  const [charges, refunds] = [new Set<unknown>(), new Set<unknown>()];
  const pay = Account.action("pay", {
    prepare: ({ balance }, amount: number) => (amount > balance ? reject("funds") : amount),
    commit({ balance }, amount, { idempotencyKey }) {
      charges.add(honoursKey ? idempotencyKey : {});
      return { state: { balance: balance - amount } };
    },
    undo: (_state, _amount, { idempotencyKey }) => refunds.add(undoHonoursKey ? idempotencyKey : {}),
  });
  return (args = 30) =>
    checkAction(pay, {
      state: { balance: 100 },
      args,
      beforeEach() {
        charges.clear();
        refunds.clear();
      },
      assert: ({ state, outcome }) => expect([charges.size, state.balance, outcome.ok]).toEqual([1, 70, true]),
      assertUndone: ({ state }) => expect([charges.size, refunds.size, state.balance]).toEqual([1, 1, 100]),
    });
}

test("a safe action passes at every point of every flow", async () => {
  const points = await setUp()();
  expect(points).toHaveLength(3 * (2 + 3 + 4));
  expect(points).toContain("prepare and commit, with a crash after write 2 (the decision)");
});

test("a commit that ignores its idempotency key fails, and the error says where", async () => {
  await expect(setUp({ honoursKey: false })()).rejects.toThrow(
    "account.pay failed its check in apply, with a crash before write 2 (the outcome)",
  );
});

test("an undo that ignores its idempotency key fails", async () => {
  await expect(setUp({ undoHonoursKey: false })()).rejects.toThrow("a group that fails, with a crash before write 4");
});

test("a check that would never reach the effect does not pass", async () => {
  const refuse = Account.update("refuse", () => reject());
  await expect(checkAction(refuse, { state: { balance: 0 }, assert() {} })).rejects.toThrow("nothing to crash");
});

test("the engines that it crashes leave no timer to keep the process alive", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
  const pay = Account.action("pay", {
    prepare() {},
    commit: () => wait(),
    resume: (state, _plan, { id }) => ({ state, followUps: [later(add.on(id, 1))] }),
  });
  await checkAction(pay, {
    state: { balance: 0 },
    actions: [add],
    whileWaiting: () => "paid",
    assert: ({ state }) => expect(state.balance).toBe(1),
  });
  expect(vi.getTimerCount()).toBe(0);
});
