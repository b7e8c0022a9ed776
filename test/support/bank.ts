import { type RetryOptions, reject, type WaitForOptions, wait } from "earnest-store";
import { Account } from "./shop.js";

/** A payment that the bank finishes later. A test says what the bank knows, and can hold either phase in mid-air. */
export function slowPayment(options: WaitForOptions & { name?: string; retry?: RetryOptions } = {}) {
  const { name = "pay", retry, ...waitFor } = options;
  const bank = {
    status: "open" as "open" | "paid" | "cancelled",
    log: [] as string[],
    /** The idempotency key of the last `commit`. */
    key: "",
    resumes: [] as { event: unknown; overdue: boolean; attempt: number }[],
    onCommit: (): unknown => undefined,
    /** If it returns something, that is the answer of `resume`. */
    onResume: (): unknown => undefined,
  };
  const action = Account.action(name, {
    prepare: (_state, amount: number) => ({ amount }),
    async commit(_state, _plan, { idempotencyKey }) {
      bank.log.push("commit");
      bank.key = idempotencyKey;
      await bank.onCommit();
      return wait({ url: "/3ds" }, waitFor);
    },
    async resume({ balance }, { amount }, { info, event, overdue, attempt }) {
      bank.resumes.push({ event, overdue, attempt });
      const status = bank.status;
      const answer = await bank.onResume();
      if (answer) return answer as never;
      if (status === "paid") return { state: { balance: balance - amount }, result: "charge" };
      if (!overdue) return wait(info);
      bank.status = "cancelled";
      return reject("abandoned");
    },
    undo: (_state, _plan, { info, result }) => bank.log.push(`undo ${info?.url} ${result}`),
    retry,
  });
  return Object.assign(bank, { action });
}
