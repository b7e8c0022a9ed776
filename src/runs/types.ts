/** The run journal as users see it. Times are epoch milliseconds, and dates are `YYYY-MM-DD`. */

import type { PageOptions } from "../admin/vocabulary.js";
import type { Page } from "../index.js";
import type { Outcome } from "../model/outcomes.js";

/** `commit` and `abort` end the run. */
export type Level = "info" | "warning" | "error" | "commit" | "abort";
/** The worst level that a run has logged. `ok` means no warning and no error. */
export type RunStatus = "ok" | "warning" | "error";

/** `YYYY-MM-DD`, `DD/MM/YYYY`, or a `Date`, which stands for its day in this process's time zone. */
export type Day = string | Date;

/** What `RunJournal.start` records about a new run. */
export interface StartOptions {
  /** The name of the job, such as `nightly-import`. */
  readonly label: string;
  /** The business day that the work is for. Default today. */
  readonly valueDate?: Day | undefined;
  /** Refuses every later start with this label and value date. */
  readonly locked?: boolean | undefined;
  /** Nests under the first run with this label and value date, if that one is compound too. */
  readonly compound?: boolean | undefined;
  /** The machine that does the work. */
  readonly server?: string | undefined;
  /** The account that does the work. */
  readonly user?: string | undefined;
  /** The process that does the work. */
  readonly processId?: string | number | undefined;
}

/** One execution of a job, with a summary of what it has logged. */
export interface Run {
  /** Pass it to `log`, `get` and `entries`. */
  readonly id: string;
  /** The run that it is nested under. */
  readonly parentId: string | undefined;
  /** The name of the job. */
  readonly label: string;
  /** The business day that the work is for. */
  readonly valueDate: string;
  /** Whether it refuses later starts with its label and value date. */
  readonly locked: boolean;
  /** Whether it was started as compound, so that it can nest or be nested under. */
  readonly compound: boolean;
  /** The machine that does the work. */
  readonly server: string | undefined;
  /** The account that does the work. */
  readonly user: string | undefined;
  /** The process that does the work. */
  readonly processId: string | number | undefined;
  /** When it was started. */
  readonly createdAt: number;
  /** Of the run or one nested under it. Until there is a message, `createdAt`. */
  readonly lastMessageAt: number;
  /** The worst that it, or a run nested under it, has logged. */
  readonly status: RunStatus;
  /** `undefined` while it is running. */
  readonly ended: "commit" | "abort" | undefined;
  /** How many entries it has. */
  readonly entryCount: number;
  /** How many runs nested under it have not ended. */
  readonly nestedRunning: number;
}

/** One entry for `RunJournal.log`. */
export interface LogOptions {
  /** How serious the entry is. `commit` and `abort` also end the run. */
  readonly level: Level;
  /** Makes the entry an event, which holds the messages. */
  readonly label?: string | undefined;
  /** One message, or several. */
  readonly messages?: string | readonly string[] | undefined;
}

/** One call of `log`, or the start of a nested run. Entries are numbered from 1. */
export type RunEntry = {
  /** Its place in the run. */
  readonly number: number;
  /** When it was added. */
  readonly at: number;
} & (
  | {
      /** A call of `log`. */
      readonly kind: "log";
      /** The level that it was logged at. */
      readonly level: Level;
      /** The event's name, or `undefined` for plain messages. */
      readonly label: string | undefined;
      /** The messages, in the order in which they were given. */
      readonly messages: string[];
    }
  | {
      /** The start of a nested run. */
      readonly kind: "run";
      /** The nested run, as it is now. */
      readonly run: Run;
    }
);

/** Which runs `RunJournal.list` returns. */
export interface RunFilter {
  /** The first day. Default today. */
  readonly from?: Day | undefined;
  /** The last day, which is included. Default today. */
  readonly to?: Day | undefined;
  /** What the days are compared with. Default `createdAt`. */
  readonly by?: "createdAt" | "valueDate" | undefined;
  /** Only runs with exactly this label. */
  readonly label?: string | undefined;
}

/** The outcome of a `start` or `log` that was stored. */
export interface RunWritten {
  /** Tells it from a refusal. */
  readonly ok: true;
  /** The run after the write. */
  readonly run: Run;
}

/** A log of batch jobs, kept in an engine's store. Get one from `runJournal(engine)`. */
export interface RunJournal {
  /** Starts a run. It is rejected as `locked` if a locked run has the same label and value date. */
  start(options: StartOptions): Promise<Outcome<RunWritten, "locked">>;
  /** Adds an entry. Calls on one run take effect in the order in which they were made, awaited or not. */
  log(id: string, entry: LogOptions): Promise<Outcome<RunWritten, "closed">>;
  /** The run, or `undefined` if there is none with this id. */
  get(id: string): Promise<Run | undefined>;
  /** A run's entries, oldest first. `after` may be an entry's number. */
  entries(
    id: string,
    page?: Omit<PageOptions, "after"> & { readonly after?: string | number | undefined },
  ): Promise<Page<RunEntry>>;
  /** The runs that are not nested, oldest first. */
  list(filter?: RunFilter & PageOptions): Promise<Page<Run>>;
}
