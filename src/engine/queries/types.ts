/** What reads take and return. Times are epoch milliseconds by the store's clock. */

import type { Waiting } from "../../model/outcomes.js";
import type { Quantity, QuantityState } from "../../model/quantity.js";
import type { AnyAction, Entity } from "../../model/types.js";
import type { Status } from "../../protocol/events.js";
import type { TimelineType } from "../../protocol/timeline.js";

/** One part of a longer list. */
export interface Page<Item> {
  readonly items: Item[];
  /** Pass it as `after` for the next page. `undefined` on the last. */
  readonly next: string | undefined;
}

/** Which page of a list to read. */
export interface PageOptions {
  /** The `next` of the page before. */
  readonly after?: string | undefined;
  /** The most items in a page. Default 100. */
  readonly limit?: number | undefined;
}

/** Which entities `engine.list` reads. */
export interface ListOptions extends PageOptions {
  /** Only ids that start with this text. */
  readonly prefix?: string | undefined;
}

/** Which revisions `engine.history` reads. */
export interface HistoryOptions extends Omit<PageOptions, "after"> {
  /** The `next` of a page, or a revision. */
  readonly after?: string | number | undefined;
}

/** Which transactions `engine.transactions` reads. */
export interface TransactionsOptions extends PageOptions {
  readonly status?: Status | readonly Status[] | undefined;
  /** Only transactions with a step on this kind of entity. */
  readonly entity?: string | { readonly name: string } | undefined;
  /** Only transactions with a step that runs this action or update. */
  readonly action?: string | AnyAction | undefined;
  /** Bounds on `createdAt`: at or after `from`, and before `to`. */
  readonly from?: Date | number | undefined;
  readonly to?: Date | number | undefined;
  /** Default `oldest`. */
  readonly order?: "oldest" | "newest" | undefined;
}

/** An entity as it was when you read it. */
export interface Snapshot<State = unknown> {
  readonly id: string;
  /** Grows by one with each committed change. Pass it to a write to make sure that nothing has changed since. */
  readonly revision: number;
  /** The committed state. It includes nothing from the `pending` transaction. */
  readonly state: State;
  /** The transaction that holds the entity, if any. */
  readonly pending: Pending | undefined;
}

/** The transaction that holds an entity. */
export interface Pending {
  /** Present if its effect has said `wait`, and will finish later. */
  readonly waiting?: Waiting;
  /** The id of the transaction, for `inspect`, `commit` or `abort`. */
  readonly ref: string;
  readonly action: string;
  readonly plan: unknown;
  readonly status: Status;
  /** `Infinity` once the decision to commit is made. */
  readonly expiresAt: number;
}

/** What a step was given, and what it made. */
export interface Trace {
  readonly action: string;
  readonly args: unknown;
  readonly plan: unknown;
  readonly result: unknown;
  /** Present if the entity has been erased, so that its states and its steps' values are `undefined`. */
  readonly erased?: true;
}

/** A revision and the step that made it. If its transaction has been pruned, the step is not known. */
export interface HistoryItem<State = unknown> extends Partial<Trace> {
  readonly revision: number;
  /** `undefined` if this revision removed the entity. */
  readonly state: State | undefined;
  /** The transaction that made this revision. */
  readonly ref: string;
  /** When it was committed, in epoch milliseconds. */
  readonly at: number;
  readonly meta?: unknown;
  /** All the transaction's steps that changed this entity. The fields above describe the last, or a quantity's net change. */
  readonly steps: Trace[];
}

/** One step of a transaction, as `inspect` shows it. */
export interface StepDetails extends Trace {
  readonly entity: string;
  readonly id: string;
  readonly kind: "create" | "remove" | "check" | "update" | "action";
  /** For a step on a quantity: its units. Such a step shows as an `update` with the action `take`, `add` or `set`. */
  readonly units?: number;
  /** For a `later` step: the key of its follow-up. Such a step shows as a `check` with the action `later`, on no entity. */
  readonly followUp?: string;
  /** What its effect last gave to `wait`, if it has waited. */
  readonly info?: unknown;
  /**
   * - `waiting`: it follows an effect on its entity, so it has no plan yet.
   * - `prepared`: it is ready, and its effect has not started.
   * - `started`: its effect may have happened.
   * - `done`, `rejected`, `undone`: how it ended.
   * - `left`: a person chose not to undo it.
   */
  readonly status: "waiting" | "prepared" | "started" | "done" | "rejected" | "undone" | "left";
  /** The revision that the entity had when the transaction began, or -1 if it had none. */
  readonly baseRevision: number;
  readonly attempts: number;
  readonly undoAttempts: number;
  /** What its effect was given, for looking it up at the provider. */
  readonly idempotencyKey: string | undefined;
}

/** One thing that happened to a transaction. */
export interface TimelineEvent {
  readonly type: TimelineType;
  readonly at: number;
  /** The position of the step in its group, from 0. */
  readonly step?: number;
  readonly error?: string;
  readonly resource?: string;
  /** The verdict that was given to `resolve`. */
  readonly as?: "retry" | "failed" | "done";
  readonly plan?: unknown;
  readonly result?: unknown;
  /** On `parked`: why, in a word, such as `attempts`, `time` or `request`. The first release stored none. */
  readonly cause?: string;
  /** On `parked`: the state that an effect returned after its attempt had ended. */
  readonly state?: unknown;
  /** On `parked`: an event that `notify` brought while the step was parked. */
  readonly event?: unknown;
  readonly reason?: unknown;
  readonly meta?: unknown;
  /** Present if a value of the event has been erased. An erased `error` is the word `erased`. */
  readonly erased?: true;
}

/** All that is stored about a transaction, as `inspect` returns it. Times are epoch milliseconds. */
export interface TransactionDetails {
  readonly ref: string;
  readonly status: Status;
  /** The idempotency key of the request. */
  readonly key: string | undefined;
  readonly meta: unknown;
  /** When the call was made. It is the time in the ref. */
  readonly createdAt: number;
  /** When it became `committed` or `aborted`. */
  readonly settledAt: number | undefined;
  /** When its hold expires, its lease lapses or its next attempt is due. */
  readonly dueAt: number | undefined;
  /** Attempts at effects and undos, over all the steps. */
  readonly attempts: number;
  /** What went wrong last, while it is retrying or parked. */
  readonly error: string | undefined;
  /** The step that is running, retrying or parked, and whether it is its effect or its undo. */
  readonly current: { readonly step: number; readonly phase: "commit" | "undo" } | undefined;
  readonly steps: StepDetails[];
  /** The resources that took part in a unit of work, and whether each has been finished or aborted yet. */
  readonly resources: { readonly name: string; readonly ended: boolean; readonly error: string | undefined }[];
  /** What has happened to it, oldest first. */
  readonly timeline: TimelineEvent[];
  /** Present while its effect has said `wait`, and has yet to finish. `dueAt` is then the time of the next check. */
  readonly waiting?: Waiting;
  /** What `notify` has stored, oldest first. Left out if there is none. */
  readonly events?: { readonly at: number; readonly step: number; readonly event: unknown }[];
  /** If it is a follow-up: the ref of the transaction that asked for it. */
  readonly origin?: string;
  /** Present on the record of a follow-up that was refused or cancelled, which has no `steps`. The reason is in `timeline`. */
  readonly neverStarted?: {
    /** The kind of the refusal, such as `not-found`. `undefined` if it was cancelled. */
    readonly refused: string | undefined;
    /** What it would have done, with the steps of any `later` in it. */
    readonly steps: readonly { readonly entity: string; readonly id: string; readonly action: string }[];
  };
  /** Present if one of its entities has been erased, and with it `meta` and the reason for an abort. */
  readonly erased?: true;
  /** The follow-ups that it asks for. They are scheduled only if it commits. Left out if there is none. */
  readonly followUps?: Pick<FollowUp, "key" | "steps">[];
}

/** Where `engine.changes` starts, what it reads, and when it stops. */
export interface ChangesOptions {
  /** The cursor of the last change handled. Without it the feed starts at the oldest revision kept. */
  readonly after?: string | null | undefined;
  /** Reads only the changes of these entities or quantities. */
  readonly entities?: readonly { readonly name: string }[] | undefined;
  /** Ends the iteration. */
  readonly signal?: AbortSignal | undefined;
}

/** One committed revision, as the change feed gives it. */
export interface Change<State = unknown, Name extends string = string> {
  /** Save it, and pass it as `after` to continue after this change. */
  readonly cursor: string;
  readonly entity: Name;
  readonly id: string;
  readonly revision: number;
  /** `undefined` if the entity was removed. */
  readonly state: State | undefined;
  /** The version of the state's shape. An old state is upgraded only if this engine has met its entity. */
  readonly version: number;
  /** The transaction that made this revision. */
  readonly ref: string;
  /** When it was committed, in epoch milliseconds. */
  readonly at: number;
  /** A transaction's changes are adjacent. This is true on the last of them that the feed gives. */
  readonly endsTransaction: boolean;
  /** Present if the entity has been erased. `state` is then `undefined`. Delete your own copies of its data. */
  readonly erased?: true;
}

/** The change of any of these entities. It narrows by `entity` where their names are known to the compiler. */
export type ChangeOf<Of> =
  Of extends Entity<infer State, infer _Input, infer Name>
    ? Change<State, Name>
    : Of extends Quantity<infer Name>
      ? Change<QuantityState, Name>
      : Change;

/** A follow-up that has not started yet. */
export interface FollowUp {
  /** `abort({ key })` cancels it. If `later` was given none, it is `<origin>-later-<n>`. */
  readonly key: string;
  /** The ref of the transaction that asked for it. */
  readonly origin: string;
  /** The time that it was scheduled for. */
  readonly at: number;
  /** When it will next be tried: `at`, unless it has been put off. */
  readonly dueAt: number;
  readonly steps: {
    readonly entity: string;
    readonly id: string;
    readonly action: string;
    readonly args: unknown;
    /** Present if `args` has been erased. */
    readonly erased?: true;
  }[];
  /** What went wrong at the last try, if a `prepare` or update threw. */
  readonly error: string | undefined;
  /** It has failed often, and will go on failing until someone mends the cause or cancels it. */
  readonly needsAttention: boolean;
}
