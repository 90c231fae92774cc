import { parentPort } from 'node:worker_threads';
import { DatabaseFile } from './database-file.js';
import type { Operation } from './engine.js';

export type Order = { handle: number } & ({ open: string } | { batch: Operation[] } | { close: true });
export type Outcome = { results: unknown[] } | { message: string; code: string | undefined };

const files = new Map<number, DatabaseFile>();

function obey(order: Order): unknown[] {
  if ('open' in order) {
    files.set(order.handle, new DatabaseFile(order.open));
    return [];
  }
  const file = files.get(order.handle);
  if ('close' in order) {
    files.delete(order.handle);
    file?.close();
    return [];
  }
  if (!file) throw Object.assign(new Error('the database is closed'), { code: 'EBADF' });
  return file.run(order.batch);
}

parentPort?.on('message', (order: Order) => {
  try {
    parentPort?.postMessage({ results: obey(order) } satisfies Outcome);
  } catch (error) {
    const { message, code } = error as NodeJS.ErrnoException;
    parentPort?.postMessage({ message, code } satisfies Outcome);
  }
});
