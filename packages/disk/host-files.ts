// A host's own files, such as its configuration. Devices are reached through a Disk instead.
import fs from 'node:fs';
import path from 'node:path';
import { errorCode, systemRandom } from '#runtime/light';

export async function syncHostPath(file: string): Promise<void> {
  const handle = await fs.promises.open(file, 'r');
  await handle.sync().finally(() => handle.close());
}

export function readHostFile(file: string): Promise<Buffer | undefined> {
  return fs.promises.readFile(file).catch((error: unknown) => {
    if (errorCode(error) === 'ENOENT') return undefined;
    throw error;
  });
}

/** Replaces a file whole or not at all, durably, and readable only by its owner. */
export async function replaceHostFile(file: string, content: Uint8Array | string): Promise<void> {
  const folder = path.dirname(file);
  const tempFile = path.join(folder, `.draft-${systemRandom.hex(6)}`);
  await fs.promises.mkdir(folder, { recursive: true });
  try {
    await fs.promises.writeFile(tempFile, content, { mode: 0o600, flag: 'wx', flush: true });
    await fs.promises.rename(tempFile, file);
  } catch (error) {
    await fs.promises.rm(tempFile, { force: true });
    throw error;
  }
  await syncHostPath(folder);
}
