/**
 * Users' functions and schemas may or may not be async. Most are not, and promises for them would be a good part of
 * what a call costs, so code that calls them is a generator that yields only the promises it really meets.
 */

export type MaybePromise<Value> = Value | Promise<Value>;
export type MaybeAsync<Result> = Generator<Promise<unknown>, Result, unknown>;

export function isPromise(value: unknown): value is Promise<unknown> {
  return typeof (value as Promise<unknown> | null | undefined)?.then === "function";
}

/**
 * Runs a generator to its end: at once, unless it yields.
 *
 * @param isWanted Asked after each wait. Once nobody waits for the result, no more of the users' code should start.
 */
export function run<Result>(work: MaybeAsync<Result>, isWanted?: () => boolean): MaybePromise<Result> {
  return proceed(work, work.next(), isWanted);
}

function proceed<Result>(
  work: MaybeAsync<Result>,
  step: IteratorResult<Promise<unknown>, Result>,
  isWanted: (() => boolean) | undefined,
): MaybePromise<Result> {
  if (step.done) return step.value;
  return Promise.resolve(step.value).then(
    (value) => (isWanted?.() === false ? new Promise<never>(() => {}) : proceed(work, work.next(value), isWanted)),
    (error: unknown) => proceed(work, work.throw(error), isWanted),
  );
}
