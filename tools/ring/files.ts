import { basename, dirname, join } from 'node:path';
import { readHostFile, replaceHostFile } from '#disk';
import {
  ConfigError,
  formatBuilderFile,
  parseBuilderFile,
  parseRingFile,
  RingError,
  type Builder,
  type RingData,
} from '#ring';
import { errorCode } from '#runtime';

/** Reports what the file system refused under the name that the user knows. */
function failureOf(file: string, what: string): (cause: unknown) => never {
  return (cause) => {
    throw new ConfigError({ file }, `cannot be ${what} (${errorCode(cause) ?? String(cause)})`, cause);
  };
}

export function readIfThere(path: string): Promise<Buffer | undefined> {
  return readHostFile(path).catch(failureOf(path, 'read'));
}

export function replaceFile(path: string, bytes: Uint8Array): Promise<void> {
  return replaceHostFile(path, bytes).catch(failureOf(path, 'written'));
}

/** The ring that is about to be replaced, unless it is missing or damaged. */
export async function formerRing(path: string): Promise<RingData | undefined> {
  const bytes = await readIfThere(path);
  try {
    return bytes && parseRingFile(bytes, path);
  } catch (error) {
    if (error instanceof ConfigError) return undefined;
    throw error;
  }
}

/** As Swift does, keeps a dated copy in backups/. */
export async function replaceWithBackup(path: string, bytes: Uint8Array): Promise<void> {
  await replaceFile(join(dirname(path), 'backups', `${Date.now()}.${basename(path)}`), bytes);
  await replaceFile(path, bytes);
}

/** A builder's file and the ring's file beside it. Either name stands for both. */
export class BuilderFile {
  readonly path: string;
  readonly ringPath: string;
  private loaded: Buffer | undefined;

  constructor(readonly given: string) {
    this.path = given.replace(/\.ring\.gz$/, '.builder');
    this.ringPath = `${this.path.replace(/\.builder$/, '')}.ring.gz`;
  }

  async load(): Promise<Builder> {
    this.loaded = await readIfThere(this.path);
    if (this.loaded) return parseBuilderFile(this.loaded, this.path);
    throw new RingError(
      `${this.path} does not exist; make it with "create", or from a ring with "write_builder"`,
    );
  }

  /**
   * Refuses to replace a file that `load` did not see: if a builder is lost, nearly every partition moves in the next
   * ring.
   */
  async save(builder: Builder, write = replaceFile): Promise<void> {
    const bytes = formatBuilderFile(builder);
    const current = await readIfThere(this.path);
    if (current && !this.loaded)
      throw new RingError(`${this.path} already exists; move it aside to start again`);
    if (current && !this.loaded?.equals(current))
      throw new RingError(`${this.path} was changed meanwhile; try again`);
    await write(this.path, bytes);
  }
}
