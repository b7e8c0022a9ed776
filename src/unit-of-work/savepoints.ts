import { EarnestError } from "../base/errors.js";
import type { Hooks } from "./hooks.js";
import type { Participants } from "./participants.js";
import type { Savepoint } from "./types.js";
import type { Workspace } from "./workspace.js";

interface Parts {
  readonly workspace: Workspace;
  readonly hooks: Hooks;
  readonly participants: Participants;
}

/**
 * A savepoint covers the whole unit. Anything that overlapped one would be kept or dropped by chance, after its caller
 * had been told that it was staged, so an overlap fails the unit.
 */
export class Savepoints {
  /** Why the unit can no longer commit, if so. */
  broken: { readonly thrown: unknown } | undefined;
  /** The savepoint or rollback under way. It never rejects. */
  busy: Promise<unknown> | undefined;
  readonly #parts: Parts;
  readonly #checkUsable: () => void;
  #valid: Savepoint[] = [];

  constructor(parts: Parts, checkUsable: () => void) {
    this.#parts = parts;
    this.#checkUsable = checkUsable;
  }

  async create(optimistic: boolean): Promise<Savepoint> {
    const { workspace, hooks, participants } = this.#parts;
    const { size } = workspace;
    const dropHooks = hooks.mark();
    const rollBackParticipants = await this.#alone(() => participants.savepoint(optimistic));
    const isValid = (): boolean => this.#valid.includes(savepoint);
    const rollBack = (): Promise<void> => {
      this.#valid.length = this.#valid.indexOf(savepoint) + 1;
      dropHooks();
      workspace.truncate(size);
      return rollBackParticipants().catch((thrown: unknown) => this.#break(thrown));
    };
    const savepoint: Savepoint = {
      get valid() {
        return isValid();
      },
      rollback: async () => {
        this.#checkUsable();
        if (isValid()) return this.#alone(rollBack);
        throw new EarnestError("savepoint-invalid", "This savepoint was undone by a rollback to an earlier one.");
      },
    };
    this.#valid.push(savepoint);
    return savepoint;
  }

  invalidate(): void {
    this.#valid = [];
  }

  refuseOverlap(overlaps = this.busy !== undefined): void {
    if (!overlaps) return;
    const message = "A savepoint or rollback overlaps another call on its unit of work. Await each in turn.";
    this.#break(new EarnestError("savepoint-invalid", message));
  }

  #alone<Result>(work: () => Promise<Result>): Promise<Result> {
    this.refuseOverlap(this.busy !== undefined || this.#parts.workspace.isStaging);
    const result = work().finally(() => {
      this.busy = undefined;
    });
    this.busy = result.catch(() => {});
    return result;
  }

  #break(thrown: unknown): never {
    this.broken ??= { thrown };
    throw thrown;
  }
}
