import { existsSync, statfsSync } from "node:fs";
import { tmpdir } from "node:os";

const ENOUGH_BYTES = 4e9;

/** A folder where flushing a file costs nothing, or the temporary folder if the system has none with enough room. */
export function memoryFolder(): string {
  const memory = existsSync("/dev/shm") ? statfsSync("/dev/shm") : undefined;
  return memory && memory.bavail * memory.bsize > ENOUGH_BYTES ? "/dev/shm" : tmpdir();
}
