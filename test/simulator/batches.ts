/** The `meta` of the verdicts of a retry of all: the length of each timeline that the person was shown. */
export interface Batch {
  readonly shown: Record<string, number>;
}

export function batchOf({ meta }: { readonly meta?: unknown }): Batch | undefined {
  return "shown" in Object(meta) ? (meta as Batch) : undefined;
}
