/** Checks on what the code relies on. One that fails is a fault in Earnest, and stops the work before it can do harm. */

export function invariant(holds: unknown, what: string): asserts holds {
  if (!holds) throw new Error(`A fault in earnest-store: expected ${what}. Please report it.`);
}

/** Returns a value that must be there. */
export function defined<Value>(value: Value | null | undefined, what: string): Value {
  invariant(value !== undefined && value !== null, what);
  return value;
}
