import { format, inspect } from "node:util";
import { createEngine, finishOnly, reject, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { manualClock } from "earnest-store/testing";
import { expect, onTestFinished, test, vi } from "vitest";
import { Account, openBank, refOf, watchedPayment } from "../support/shop.js";

const SECRETS = /t0ps3cret|4242424242424242/;
const config = { headers: { Authorization: "Bearer t0ps3cret" }, data: '{"card":"4242424242424242"}' };

/** Shaped like the error of axios. */
class HttpError extends Error {
  readonly code = "ERR_BAD_RESPONSE";
  readonly config = config;
  readonly response = { status: 503, statusText: "Service Unavailable", headers: {}, config, data: config.data };

  toJSON(): object {
    return { message: this.message, stack: this.stack, config };
  }
}

const httpError = new HttpError("Request failed");
const FAILURES: [string, unknown][] = [
  ["an error", httpError],
  ["a wrapped error", new Error("No charge", { cause: httpError })],
  ["a response", httpError.response],
  ["an error's JSON", httpError.toJSON()],
  ["an object that holds an error", { step: "charge", error: httpError }],
  ["a message that quotes the request", new Error("GET /pay?api_key=t0ps3cret for 4242424242424242 failed")],
];

function raise(thrown: unknown): never {
  throw thrown;
}

function renderings(value: unknown): string {
  const deep = { depth: null };
  return [inspect(value, deep), inspect(value, { ...deep, customInspect: false }), JSON.stringify(value)].join("\n");
}

function thrownBy(work: () => unknown): unknown {
  try {
    return work();
  } catch (error) {
    return error;
  }
}

function captureLog(): string[] {
  const lines: string[] = [];
  const spy = vi.spyOn(console, "error").mockImplementation((...parts) => void lines.push(format(...parts)));
  onTestFinished(() => spy.mockRestore());
  return lines;
}

test.each(FAILURES)(
  "%s thrown by an effect leaves no secret in the outcome, the journal or the log",
  async (_, thrown) => {
    const log = captureLog();
    const clock = manualClock();
    const pay = watchedPayment({ retry: { attempts: 2 } });
    pay.onCommit = () => raise(thrown);
    const engine = await openBank(memoryStore(), [pay.action], { clock, onError: undefined });
    const outcome = await engine.apply(pay.action, "a", 1, { waitMs: 0 });
    await clock.advance(1_000);
    await engine.recover();
    expect(!outcome.ok && outcome.error.kind === "in-doubt" && outcome.error.cause).toBe(thrown);
    expect(log).toEqual([expect.stringContaining(refOf(outcome))]);
    const seen = [outcome, thrownBy(() => unwrap(outcome)), await engine.inspect(refOf(outcome)), log];
    expect(seen.map(renderings).join()).not.toMatch(SECRETS);
  },
);

test.each(FAILURES)("%s given as a reason leaves no secret either", async (_, reason) => {
  const early = Account.update("early", () => reject(reason));
  const late = Account.action("late", { prepare() {}, commit: () => reject(reason) });
  const engine = await openBank(memoryStore(), [early, late]);
  const outcomes = [await engine.apply(early, "a"), await engine.transaction(() => reject(reason))];
  for (const outcome of outcomes)
    expect(!outcome.ok && outcome.error.kind === "rejected" && outcome.error.reason).toBe(reason);
  const stored = await engine.apply(late, "a");
  const seen = [...outcomes, stored, thrownBy(() => unwrap(outcomes[0] as never)), await engine.inspect(refOf(stored))];
  expect(seen.map(renderings).join()).not.toMatch(SECRETS);
});

test("a summary keeps what says what went wrong, and a reason of plain data stays as it is", async () => {
  const refuse = Account.update("refuse", (_, kind: "http" | "own" | "plain") => {
    const own = Object.assign(new Error("Too little"), { shortfall: 5 });
    return reject({ http: httpError, own, plain: { token: "next" } }[kind]);
  });
  const engine = await openBank(memoryStore(), [refuse]);
  const sent = async (kind: "http" | "own" | "plain") =>
    JSON.parse(JSON.stringify(await engine.apply(refuse, "a", kind))).error.reason;
  expect(await sent("http")).toEqual({
    name: "Error",
    message: "Request failed",
    code: "ERR_BAD_RESPONSE",
    status: 503,
  });
  expect(await sent("own")).toEqual({ name: "Error", message: "Too little", shortfall: 5 });
  expect(await sent("plain")).toEqual({ token: "next" });
});

test.each([
  ["the default", undefined],
  ["a failing", () => raise(httpError)],
])("with %s onError, what participants and hooks throw is logged without secrets", async (_, onError) => {
  const log = captureLog();
  await using engine = await createEngine({ store: memoryStore(), recovery: false, onError });
  let finishes = 0;
  await engine.transaction(async (tx) => {
    await tx.join(finishOnly(() => finishes++ === 0 && raise(httpError)));
    tx.afterCommit(() => raise(httpError));
    tx.afterCommit(() => raise(httpError.response));
  });
  expect(log).toEqual(Array(3).fill(expect.stringContaining("503")));
  expect(log.join()).not.toMatch(SECRETS);
});

const refused = new AggregateError([
  new Error("connect ECONNREFUSED ::1:1"),
  new Error("connect ECONNREFUSED 127.0.0.1:1"),
]);
const BOTH = "AggregateError: connect ECONNREFUSED ::1:1; connect ECONNREFUSED 127.0.0.1:1";
const endless = new Error("again");
endless.cause = endless;

test.each([
  [refused, BOTH],
  [new TypeError("fetch failed", { cause: refused }), `fetch failed (${BOTH})`],
  [new Response("", { status: 502, statusText: "Bad Gateway" }), "HTTP 502 Bad Gateway"],
  [new Error("No charge", { cause: httpError }), "No charge (Request failed (HTTP 503))"],
  [{ declined: 5n }, '{"declined":"5"}'],
  [endless, "again"],
])("the journal says what went wrong (%#)", async (thrown, error) => {
  const pay = watchedPayment({ retry: { attempts: 1 } });
  pay.onCommit = () => raise(thrown);
  const engine = await openBank(memoryStore(), [pay.action]);
  const details = await engine.inspect(refOf(await engine.apply(pay.action, "a", 1)));
  expect(details?.timeline.find(({ type }) => type === "failed")?.error).toBe(error);
});
