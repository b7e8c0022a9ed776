import { firstIndex } from "./sorted-list.js";

const MAX_CHUNK = 512;

/** Keeps items in order, in short chunks, so that adding or deleting one moves few others. */
export class SortedSet<Item> {
  readonly #compare: (a: Item, b: Item) => number;
  /** No chunk is empty. */
  readonly #chunks: Item[][] = [];

  /** No two items may compare as equal, and an item's place must not change while it is in the set. */
  constructor(compare: (a: Item, b: Item) => number) {
    this.#compare = compare;
  }

  add(item: Item): void {
    const chunks = this.#chunks;
    const isAfter = (other: Item): boolean => this.#compare(other, item) > 0;
    const place = Math.min(this.#firstChunkWith(isAfter), chunks.length - 1);
    const chunk = chunks[place];
    if (chunk === undefined) chunks.push([item]);
    else {
      chunk.splice(firstIndex(chunk, isAfter), 0, item);
      if (chunk.length > MAX_CHUNK) chunks.splice(place + 1, 0, chunk.splice(MAX_CHUNK / 2));
    }
  }

  delete(item: Item): void {
    const isReached = (other: Item): boolean => this.#compare(other, item) >= 0;
    const place = this.#firstChunkWith(isReached);
    const chunk = this.#chunks[place] ?? [];
    const index = firstIndex(chunk, isReached);
    if (chunk[index] !== item) return;
    if (chunk.length === 1) this.#chunks.splice(place, 1);
    else chunk.splice(index, 1);
  }

  /** The items from the first that passes a test which, along the set, turns from false to true once. */
  *from(test: (item: Item) => boolean): Generator<Item> {
    const first = this.#firstChunkWith(test);
    for (let place = first; place < this.#chunks.length; place++) {
      const chunk = this.#chunks[place] as Item[];
      yield* place === first ? chunk.slice(firstIndex(chunk, test)) : chunk;
    }
  }

  /** The items that `from` leaves out, last first. */
  *before(test: (item: Item) => boolean): Generator<Item> {
    const last = Math.min(this.#firstChunkWith(test), this.#chunks.length - 1);
    for (let place = last; place >= 0; place--) {
      const chunk = this.#chunks[place] as Item[];
      yield* chunk.slice(0, firstIndex(chunk, test)).reverse();
    }
  }

  #firstChunkWith(test: (item: Item) => boolean): number {
    return firstIndex(this.#chunks, (chunk) => test(chunk[chunk.length - 1] as Item));
  }
}
