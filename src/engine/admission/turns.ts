import type { Wakeups } from "../runtime/wakeups.js";

interface Link {
  readonly turn: Turn;
  readonly lane: Lane;
  ahead: Link | undefined;
  behind: Link | undefined;
}

/** The calls that want one entity, in order of arrival. */
export class Lane {
  owner: Turn | undefined;
  first: Link | undefined;
  last: Link | undefined;

  constructor(readonly name: string) {}

  enqueue(turn: Turn): Link {
    // Only a call that lost a race and has come back belongs anywhere but last, and then near the front.
    let behind = this.last && this.last.turn.order > turn.order ? this.first : undefined;
    while (behind && behind.turn.order < turn.order) behind = behind.behind;
    const link: Link = { turn, lane: this, ahead: behind ? behind.ahead : this.last, behind };
    this.#link(link.ahead, link);
    this.#link(link, behind);
    return link;
  }

  dequeue(link: Link): void {
    this.#link(link.ahead, link.behind);
  }

  #link(ahead: Link | undefined, behind: Link | undefined): void {
    if (ahead) ahead.behind = behind;
    else this.first = behind;
    if (behind) behind.ahead = ahead;
    else this.last = ahead;
  }
}

/** One call's claim on its entities. */
export class Turn {
  state: "waiting" | "granted" | "gone" = "gone";
  lanes: Lane[] = [];
  links: Link[] | undefined;
  /** Set once others have got in first three times. Calls that skip the queue must then give way. */
  insistent = false;

  constructor(
    readonly order: number,
    readonly ref: string,
    readonly names: readonly string[],
  ) {}
}

/**
 * First come, first served within this process. A call joins all its lanes at once and gets all of them or none, so
 * nothing deadlocks or starves. Turns save wasted work; safety comes from the store's conditions alone.
 */
export class Turns {
  readonly #wakeups: Wakeups;
  readonly #lanes = new Map<string, Lane>();
  #arrivals = 0;

  constructor(wakeups: Wakeups) {
    this.#wakeups = wakeups;
  }

  take(ref: string, names: readonly string[]): Turn {
    const turn = new Turn(this.#arrivals++, ref, names);
    this.#join(turn);
    return turn;
  }

  /** Returns a call that has lost a race, or must let such a call pass, to its old place in the queue. */
  rejoin(turn: Turn): void {
    this.end(turn);
    this.#join(turn);
  }

  end(turn: Turn): void {
    this.#release(turn);
    for (const lane of turn.lanes) {
      if (!lane.owner && !lane.first && this.#lanes.get(lane.name) === lane) this.#lanes.delete(lane.name);
    }
    turn.lanes = [];
  }

  /** The call whose turn it is on an entity, or will be next. */
  leader(name: string): Turn | undefined {
    const lane = this.#lanes.get(name);
    return lane?.owner ?? lane?.first?.turn;
  }

  #join(turn: Turn): void {
    let free = true;
    turn.lanes = turn.names.map((name) => {
      let lane = this.#lanes.get(name);
      if (lane === undefined) {
        lane = new Lane(name);
        this.#lanes.set(name, lane);
      } else if (lane.owner || lane.first) free = false;
      return lane;
    });
    if (free) this.#grant(turn);
    else {
      turn.state = "waiting";
      turn.links = turn.lanes.map((lane) => lane.enqueue(turn));
      this.#grantIfFirst(turn);
    }
  }

  #release(turn: Turn): void {
    if (turn.state === "gone") return;
    if (turn.state === "granted") for (const lane of turn.lanes) lane.owner = undefined;
    else this.#dequeue(turn);
    turn.state = "gone";
    for (const lane of turn.lanes) if (lane.first && !lane.owner) this.#grantIfFirst(lane.first.turn);
  }

  #grantIfFirst(turn: Turn): void {
    if (!turn.lanes.every((lane) => !lane.owner && lane.first?.turn === turn)) return;
    this.#dequeue(turn);
    this.#grant(turn);
    this.#wakeups.wake(turn);
  }

  #grant(turn: Turn): void {
    turn.state = "granted";
    for (const lane of turn.lanes) lane.owner = turn;
  }

  #dequeue(turn: Turn): void {
    for (const link of turn.links ?? []) link.lane.dequeue(link);
    turn.links = undefined;
  }
}
