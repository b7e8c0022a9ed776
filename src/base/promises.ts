/** Users' functions and schemas may or may not be async. */
export type MaybePromise<Value> = Value | Promise<Value>;

export function isPromise<Value>(value: MaybePromise<Value>): value is Promise<Value> {
  return typeof (value as Promise<unknown> | null | undefined)?.then === "function";
}
