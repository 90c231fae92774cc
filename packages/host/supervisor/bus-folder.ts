// Where the NATS server of `up` keeps its files: in DIR/bus, or in a spare folder while that takes no writes.
// A spare folder that exists says that the events in DIR/bus are out of date, and it replaces them at the next chance.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { expectWritable, Unwritable, writeProblem } from '#disk/light';

export const BUS_FOLDER = 'bus';
export const FOLDER_TIMEOUT_MS = 3000;
/** This is far more than one batch of events and the stream's index need. */
const MIN_FREE_BYTES = 2 ** 20;
const MIN_FREE_INODES = 16;
const STREAMS = 'jetstream';
const REMOVE = { recursive: true, force: true };

/**
 * Fails if the folder's file system is nearly full. It writes nothing, so it is cheap, and safe on a frozen file
 * system.
 */
export async function expectRoom(folder: string): Promise<void> {
  const { bavail, bsize, files, ffree } = await fs.promises.statfs(folder);
  // A file system that does not count inodes reports none at all.
  if (bavail * bsize < MIN_FREE_BYTES || (files > 0 && ffree < MIN_FREE_INODES))
    throw new Unwritable(folder, 'its file system is full');
}

export async function folderProblem(folder: string): Promise<Error | undefined> {
  return expectWritable(folder, FOLDER_TIMEOUT_MS)
    .then(() => expectRoom(folder))
    .then(
      () => undefined,
      (error: unknown) => error as Error,
    );
}

/** Checks the owner, because other users can create names in a temporary folder too. */
async function isOurs(folder: string): Promise<boolean> {
  const stats = await fs.promises.lstat(folder).catch(() => undefined);
  return Boolean(stats?.isDirectory() && stats.uid === process.getuid?.());
}

export class BusFolders {
  readonly home: string;
  readonly #spares: string[];

  constructor(root: string, spareName: string) {
    this.home = path.join(root, BUS_FOLDER);
    // The temporary folder often shares a disk with DIR.
    this.#spares = [...new Set([tmpdir(), '/dev/shm'])].map((parent) => path.join(parent, spareName));
  }

  /** The folder for the next start of the server, which must not be running; and why, if it is not DIR/bus. */
  async choose(): Promise<{ folder: string; problem?: Error }> {
    const problem = (await folderProblem(this.home)) ?? (await this.#moveBackHome());
    return problem ? { folder: await this.makeSpare(problem), problem } : { folder: this.home };
  }

  async makeSpare(problem: Error): Promise<string> {
    for (const spare of this.#spares) {
      if (await writeProblem(path.dirname(spare), FOLDER_TIMEOUT_MS)) continue;
      await fs.promises.mkdir(spare, { mode: 0o700 }).catch(() => undefined);
      if ((await isOurs(spare)) && !(await folderProblem(spare))) return spare;
    }
    throw new Error(`${problem.message} Nor can NATS use ${this.#spares.join(' or ')}.`);
  }

  /**
   * Removes the server's streams, none of which has to be kept. The folder itself stays, as it may be a mount point.
   */
  clear(folder: string): Promise<void> {
    return fs.promises.rm(path.join(folder, STREAMS), REMOVE);
  }

  /** Moves the streams from a spare folder back to DIR/bus. Gives the error if DIR/bus turns out to be unusable. */
  async #moveBackHome(): Promise<Error | undefined> {
    try {
      await fs.promises.chmod(this.home, 0o700).catch(() => undefined);
      for (const spare of this.#spares) {
        if (!(await isOurs(spare))) continue;
        await this.clear(this.home);
        // Events that do not fit are given up whole. Their readers find a new stream, and are told `missed`.
        await fs.promises
          .cp(path.join(spare, STREAMS), path.join(this.home, STREAMS), { recursive: true })
          .catch(() => this.clear(this.home));
        await fs.promises.rm(spare, REMOVE);
      }
      return undefined;
    } catch (error) {
      return error as Error;
    }
  }
}
