import { setImmediate as yieldToLoop } from "node:timers/promises";
import type { StoreConnection } from "../../store/contract.js";
import { PAGE_LENGTH, PageSize } from "../../store/page-size.js";
import type { AnyTable } from "./tables.js";

const BATCH_ROWS = 2_000;
/** This is what bounds memory when huge rows follow small ones. */
export const PAGE_ROWS = 64;

/** Reads a whole table in order, in batches that are worth a durable write and yet small in memory. */
export async function* batches<Row>(connection: StoreConnection, table: AnyTable<Row>): AsyncGenerator<Row[]> {
  let batch: Row[] = [];
  let batchLength = 0;
  let last: Row | undefined;
  for (const size = new PageSize(1, PAGE_ROWS); ; ) {
    const page = await table.read(connection, last, size.rows);
    if (page.length === 0) break;
    last = page.at(-1);
    const lengths: number[] = [];
    for (const row of page) {
      const length = table.fields(row).reduce<number>((sum, field) => sum + lengthOf(field), 0);
      lengths.push(length);
      batch.push(row);
      batchLength += length;
      if (batch.length < BATCH_ROWS && batchLength < PAGE_LENGTH) continue;
      yield batch;
      batch = [];
      batchLength = 0;
    }
    size.adapt(lengths);
    await yieldToLoop();
  }
  if (batch.length > 0) yield batch;
}

function lengthOf(field: string | number | null): number {
  return typeof field === "string" ? field.length : 8;
}
