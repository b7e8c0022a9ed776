import type { Random } from "../simulator/random.js";
import type { FileEvent } from "./trace.js";

/** A write can be torn at any multiple of this. */
const SECTOR = 512;

interface File {
  synced: Buffer;
  unsynced: FileEvent[];
}

/** One folder, on a disk that is sure to keep only what has been synced. */
export class Disk {
  readonly #names = new Map<string, File>();
  #syncedNames = new Map<string, File>();

  apply(event: FileEvent): void {
    const { kind, name } = event;
    if (kind === "create") this.#names.set(name, this.#names.get(name) ?? { synced: Buffer.alloc(0), unsynced: [] });
    else if (kind === "link") this.#names.set(name, this.#file(event.data.toString()));
    else if (kind === "unlink") this.#names.delete(name);
    else if (kind !== "sync") this.#file(name).unsynced.push(event);
    else if (name === "") this.#syncedNames = new Map(this.#names);
    else Object.assign(this.#file(name), { synced: contents(this.#file(name), () => true), unsynced: [] });
  }

  /** The files after a power cut, which each unsynced sector, truncation and name survives with that probability. */
  afterCut(random: Random, survival: number): Map<string, Buffer> {
    const survives = (): boolean => random.chance(survival);
    const files = new Map<string, Buffer>();
    for (const name of new Set([...this.#syncedNames.keys(), ...this.#names.keys()])) {
      const file = (survives() ? this.#names : this.#syncedNames).get(name);
      if (file) files.set(name, contents(file, survives));
    }
    return files;
  }

  #file(name: string): File {
    const file = this.#names.get(name);
    if (!file) throw new Error(`The trace uses ${name}, but the recorder did not see it being created.`);
    return file;
  }
}

function contents({ synced, unsynced }: File, survives: () => boolean): Buffer {
  const bytes = Buffer.alloc(
    unsynced.reduce((most, { offset, data }) => Math.max(most, offset + data.length), synced.length),
  );
  let length = synced.copy(bytes);
  for (const { kind, offset, data } of unsynced) {
    if (kind === "truncate" && survives()) {
      bytes.fill(0, offset);
      length = offset;
    }
    for (let from = 0, to = 0; from < data.length; from = to) {
      to = Math.min(data.length, from + SECTOR - ((offset + from) % SECTOR));
      if (!survives()) continue;
      data.copy(bytes, offset + from, from, to);
      length = Math.max(length, offset + to);
    }
  }
  return bytes.subarray(0, length);
}
