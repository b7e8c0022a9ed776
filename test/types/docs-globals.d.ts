// What the examples in the docs take for granted.
type Earnest = typeof import("earnest-store");
type DocsCheckout = { status: "open" | "paid"; prices: number[] };
type DocsAction<State, Args, Result = undefined> = import("earnest-store").Action<State, Args, unknown, Result, string>;

declare const reject: Earnest["reject"];
declare const engine: import("earnest-store").Engine;
declare const Room: import("earnest-store").Entity<{ taken: boolean }>;
declare const Booking: import("earnest-store").Entity<{ room: string }>;
declare const addItem: DocsAction<DocsCheckout, number>;
declare const pay: DocsAction<DocsCheckout, { card: string }, string>;
declare const payLater: import("earnest-store").Action<
  DocsCheckout,
  undefined,
  unknown,
  string,
  string,
  { id: string; url: string }
>;
declare const reserve: DocsAction<{ taken: boolean }, { nights: number }>;
declare const paidState: DocsCheckout;
declare const ref: string;
declare const signal: AbortSignal;
declare const gateway: {
  charges: unknown[];
  reset(): void;
  finish(id: string): void;
  charge(plan: { card: string; cents: number }, options: object): Promise<{ id: string; declined: boolean }>;
};
declare const hotel: Record<"reserve" | "cancel", (what: unknown, options: object) => Promise<void>>;
declare function loadCursor(): Promise<string | undefined>;
declare function saveCursor(cursor: string): Promise<void>;
declare function handle(entity: string, id: string, revision: number, state: unknown): Promise<void>;
