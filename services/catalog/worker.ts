// The worker thread that runs SQL, so that a slow disk does not block the process. It answers requests in the order in
// which they came.
import { parentPort } from 'node:worker_threads';
import { DatabaseFile } from './database-file.js';
import type { Operation } from './engine.js';
import { databaseError } from './errors.js';

export type WorkerRequest = { handle: number } & (
  { open: string; maxVersion: number } | { batch: Operation[] } | { close: true }
);
export type WorkerReply = { results: unknown[] } | { message: string; code: string | undefined };

const files = new Map<number, DatabaseFile>();

function execute(request: WorkerRequest): unknown[] {
  if ('open' in request) {
    files.set(request.handle, new DatabaseFile(request.open, { maxVersion: request.maxVersion }));
    return [];
  }
  const file = files.get(request.handle);
  if ('close' in request) {
    files.delete(request.handle);
    file?.close();
    return [];
  }
  if (!file) throw databaseError('EBADF', 'the database is closed');
  return file.run(request.batch);
}

parentPort?.on('message', (request: WorkerRequest) => {
  try {
    parentPort?.postMessage({ results: execute(request) } satisfies WorkerReply);
  } catch (error) {
    const { message, code } = error as NodeJS.ErrnoException;
    parentPort?.postMessage({ message, code } satisfies WorkerReply);
  }
});
