/** The run journal as users see it. Times are epoch milliseconds, and dates are `YYYY-MM-DD`. */

import type { PageOptions } from "../admin/vocabulary.js";
import type { Page } from "../index.js";
import type { Outcome } from "../model/outcomes.js";

/** `commit` and `abort` end the run. */
export type Level = "info" | "warning" | "error" | "commit" | "abort";
export type RunStatus = "ok" | "warning" | "error";

/** `YYYY-MM-DD`, `DD/MM/YYYY`, or a `Date`, which stands for its day in this process's time zone. */
export type Day = string | Date;

export interface StartOptions {
  readonly label: string;
  /** The business day that the work is for. Default today. */
  readonly valueDate?: Day | undefined;
  /** Refuses every later start with this label and value date. */
  readonly locked?: boolean | undefined;
  /** Nests under the first run with this label and value date, if that one is compound too. */
  readonly compound?: boolean | undefined;
  readonly server?: string | undefined;
  readonly user?: string | undefined;
  readonly processId?: string | number | undefined;
}

export interface Run {
  readonly id: string;
  /** The run that it is nested under. */
  readonly parentId: string | undefined;
  readonly label: string;
  readonly valueDate: string;
  readonly locked: boolean;
  readonly compound: boolean;
  readonly server: string | undefined;
  readonly user: string | undefined;
  readonly processId: string | number | undefined;
  readonly createdAt: number;
  /** Of the run or one nested under it. Until there is a message, `createdAt`. */
  readonly lastMessageAt: number;
  /** The worst that it, or a run nested under it, has logged. */
  readonly status: RunStatus;
  /** `undefined` while it is running. */
  readonly ended: "commit" | "abort" | undefined;
  readonly entryCount: number;
  /** How many runs nested under it have not ended. */
  readonly nestedRunning: number;
}

export interface LogOptions {
  readonly level: Level;
  /** Makes the entry an event, which holds the messages. */
  readonly label?: string | undefined;
  readonly messages?: string | readonly string[] | undefined;
}

/** One call of `log`, or the start of a nested run. Entries are numbered from 1. */
export type RunEntry = { readonly number: number; readonly at: number } & (
  | { readonly kind: "log"; readonly level: Level; readonly label: string | undefined; readonly messages: string[] }
  | { readonly kind: "run"; readonly run: Run }
);

export interface RunFilter {
  /** The first and last day. Each defaults to today. */
  readonly from?: Day | undefined;
  readonly to?: Day | undefined;
  /** What the days are compared with. Default `createdAt`. */
  readonly by?: "createdAt" | "valueDate" | undefined;
  readonly label?: string | undefined;
}

export interface RunWritten {
  readonly ok: true;
  readonly run: Run;
}

export interface RunJournal {
  start(options: StartOptions): Promise<Outcome<RunWritten, "locked">>;
  /** Adds an entry. Calls on one run take effect in the order in which they were made, awaited or not. */
  log(id: string, entry: LogOptions): Promise<Outcome<RunWritten, "closed">>;
  get(id: string): Promise<Run | undefined>;
  /** A run's entries, oldest first. `after` may be an entry's number. */
  entries(
    id: string,
    page?: Omit<PageOptions, "after"> & { readonly after?: string | number | undefined },
  ): Promise<Page<RunEntry>>;
  /** The runs that are not nested, oldest first. */
  list(filter?: RunFilter & PageOptions): Promise<Page<Run>>;
}
