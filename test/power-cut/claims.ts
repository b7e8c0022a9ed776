/** What a worker tells the outside world. None of it may be taken back by a power cut. */
export type Claim =
  | { readonly kind: "acknowledged"; readonly id: string; readonly revision: number; readonly ref: string }
  | { readonly kind: "effect"; readonly id: string }
  | { readonly kind: "fed"; readonly cursor: string; readonly ref: string }
  | { readonly kind: "backup"; readonly name: string };

/** Workers write their claims to this file, which puts them in order with all else in the trace. */
export const CLAIMS_FILE = "claims";
export const STORE_FILE = "store.db";
