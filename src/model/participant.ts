import type { MaybePromise } from "../base/promises.js";

/** What a participant is told in every phase. */
export interface ParticipantContext {
  /** Names the transaction. Key whatever must survive a crash by it. */
  readonly ref: string;
}

/**
 * Something outside the store that commits or aborts along with a unit of work. Each phase is a full pass over the
 * participants in order of name. Before the decision a throw is a no, and every participant is aborted.
 */
export interface Participant {
  /** Sets the order of the participants, and links this one to the `Resource` of the same name. */
  readonly name: string;
  /** The commit is starting. */
  begin?(context: ParticipantContext): unknown;
  /** Write the changes, in a way that can still be taken back. */
  write?(context: ParticipantContext): unknown;
  /** The last chance to say no, by throwing or returning `false`. Anything else promises that `finish` can succeed. */
  vote(context: ParticipantContext): unknown;
  /** Make the changes permanent. If it throws, it is called again later. */
  finish(context: ParticipantContext): unknown;
  /** Drop the changes. It may come in any phase, or before the first. */
  abort(context: ParticipantContext): unknown;
  /** Mark the changes so far, and return a way to go back to them. Without it, `tx.savepoint()` throws by default. */
  savepoint?(context: ParticipantContext): MaybePromise<{ rollback(): unknown }>;
  /** Whether running the work again might get past this error. Any truthy answer is a yes. It cannot be async. */
  shouldRetry?(error: unknown): unknown;
}

/**
 * Finishes or aborts in place of the participant with the same name, after that one has failed or its process has died.
 * List it in the engine's `resources`; recovery in any process may call it. `finish` and `abort` must be safe to
 * repeat, and `abort` may get a transaction that never voted.
 */
export interface Resource extends Pick<Participant, "name" | "finish" | "abort"> {
  /** The refs that it has voted for and not yet ended. With this, recovery also finds a vote that came too late. */
  prepared?(): MaybePromise<readonly string[]>;
}
