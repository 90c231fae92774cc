// Where a host's root keys come from: a file, which Apus also writes, or a command. The file only ever gains keys, and
// each is on disk before the call that adds it returns.
import fs from 'node:fs';
import path from 'node:path';
import { awaitLock, expectWritable, replaceHostFile, syncHostPath } from '#disk';
import type { RootKey } from '#encryption';
import { errorCode } from '#runtime';
import { StartRefusal, UsageError } from '../errors.js';
import type { HostConfig } from '../store/config.js';
import type { StoreDir } from '../store/dir.js';
import { runKeyCommand } from './command.js';
import { type KeysByName, MAX_KEYRING_BYTES, parseKeyring, withKeyLines } from './format.js';
import { expectOffDevices, realPlaceOf, sharesFileSystem } from './place.js';

/** It is not in DIR/etc, which gets backed up, moved aside and emptied for other reasons. */
export const KEYRING_FILE = 'secrets/keyring';

const LOCK_TIMEOUT_MS = 30_000;
/** A read-only mount, such as that of a container's secrets, has nothing to sync. */
const CANNOT_SYNC = ['EROFS', 'EINVAL'];

export interface KeyringSource {
  /** How messages name it. */
  readonly label: string;
  /** Undefined for a command. */
  readonly file: string | undefined;
  /** A file that is not there holds no keys. */
  read(): Promise<KeysByName>;
  /** Adds the keys that `choose` gives, and gives all. It may ask twice, and no other process writes after the second. */
  add(choose: (held: KeysByName) => RootKey[]): Promise<KeysByName>;
  /** Throws if root keys are, or are configured to be, on a device. */
  checkPlace(): void;
  /** What is unwise about the place, in sentences. */
  warnings(): string[];
}

class KeyFile implements KeyringSource {
  readonly label: string;

  constructor(
    readonly file: string,
    private readonly isDefault: boolean,
    private readonly devices: readonly string[],
  ) {
    this.label = file;
  }

  async read(): Promise<KeysByName> {
    return this.#parse(await this.#bytes());
  }

  async add(choose: (held: KeysByName) => RootKey[]): Promise<KeysByName> {
    const held = await this.read();
    if (choose(held).length === 0) {
      // An editor, or a process that has just crashed, may have left the keys in the page cache only.
      if (held.size > 0) await this.#sync();
      return held;
    }
    expectOffDevices(this.file, this.devices);
    const target = realPlaceOf(this.file);
    this.#expectOwner(target);
    await this.#prepareFolder(path.dirname(target));
    // The lock is beside the file and not in DIR, since several DIRs may name one keyring.
    const release = await awaitLock(`${target}.lock`, LOCK_TIMEOUT_MS, { makeFolder: false });
    if (!release) throw new UsageError(`Another process has held ${target}.lock for half a minute.`);
    try {
      const bytes = await this.#bytes();
      const added = choose(this.#parse(bytes));
      if (added.length > 0) await this.#write(target, withKeyLines(bytes, added));
      await this.#sync();
      return await this.read();
    } finally {
      release();
    }
  }

  checkPlace(): void {
    // A store that has never encrypted anything may well have its DIR on a device.
    if (!this.isDefault || fs.existsSync(this.file)) expectOffDevices(this.file, this.devices);
  }

  warnings(): string[] {
    const mode = fs.statSync(this.file, { throwIfNoEntry: false })?.mode ?? 0;
    return [
      ...(mode & 0o004 ? [`Every user may read ${this.file}. Give it mode 0600.`] : []),
      ...(sharesFileSystem(this.file, this.devices)
        ? [
            `${this.file} is on the same file system as a device, so that disk holds the keys to its own data. See --keyring.`,
          ]
        : []),
    ];
  }

  #parse(bytes: Buffer | undefined): KeysByName {
    return bytes ? parseKeyring(bytes, this.file) : new Map();
  }

  async #bytes(): Promise<Buffer | undefined> {
    const stats = await fs.promises.stat(this.file).catch((error: unknown) => {
      if (errorCode(error) !== 'ENOENT') throw error;
    });
    if (!stats) return undefined;
    // A pipe would give its keys only once, or hang.
    if (!stats.isFile())
      throw new UsageError(
        `${this.file} is not a regular file. For a program's output, use --keyring-command.`,
      );
    if (stats.size > MAX_KEYRING_BYTES)
      throw new UsageError(`${this.file} has more than ${MAX_KEYRING_BYTES} bytes, so it is no keyring.`);
    return fs.promises.readFile(this.file);
  }

  /** A new file is its writer's alone, so after `sudo apus keyring add` the proxies could read none of the keys. */
  #expectOwner(target: string): void {
    const user = process.geteuid?.();
    const model = [
      target,
      ...(this.isDefault && user === 0 ? [path.dirname(path.dirname(this.file))] : []),
    ].find((name) => fs.existsSync(name));
    if (model && fs.statSync(model).uid !== user)
      throw new UsageError(`${model} belongs to another user. Run this as the user who runs the store.`);
  }

  async #prepareFolder(folder: string): Promise<void> {
    const isThere = fs.existsSync(folder);
    // The folder may be one of a disk that is not mounted, which would hide the new file once it is.
    if (!isThere && !this.isDefault) throw new UsageError(`The keyring's folder ${folder} does not exist.`);
    await expectWritable(isThere ? folder : path.dirname(folder));
    if (!this.isDefault) return;
    await fs.promises.mkdir(folder, { recursive: true, mode: 0o700 });
    await syncHostPath(path.dirname(folder));
  }

  async #write(target: string, text: string): Promise<void> {
    if (Buffer.byteLength(text) > MAX_KEYRING_BYTES)
      throw new UsageError(`${this.file} would have more than ${MAX_KEYRING_BYTES} bytes.`);
    await replaceHostFile(target, text);
  }

  async #sync(): Promise<void> {
    const target = realPlaceOf(this.file);
    for (const name of [target, path.dirname(target)]) {
      await syncHostPath(name).catch((error: unknown) => {
        if (!CANNOT_SYNC.includes(errorCode(error) ?? '')) throw error;
      });
    }
  }
}

function keyCommand(command: readonly string[], cwd: string): KeyringSource {
  const label = `the output of ${command[0]}`;
  const read = async (): Promise<KeysByName> => parseKeyring(await runKeyCommand(command, cwd), label);
  return {
    label,
    file: undefined,
    read,
    async add(choose) {
      const held = await read();
      if (choose(held).length === 0) return held;
      throw new UsageError(
        `This host's root keys are ${label}, to which Apus cannot add. Have it print a line NAME:SECRET for the key first.`,
      );
    },
    checkPlace() {},
    warnings: () => [],
  };
}

export const devicePathsOf = (dir: StoreDir, { devices }: HostConfig): string[] =>
  devices.map((device) => dir.at(device.path));

export function keySourceOf(dir: StoreDir, config: HostConfig): KeyringSource {
  const { keyring, keyringCommand } = config;
  if (keyring && keyringCommand)
    throw new StartRefusal('Root keys come from a file or from a command, not both.');
  if (keyringCommand) return keyCommand(keyringCommand, dir.root);
  const file = dir.at(keyring ?? KEYRING_FILE);
  return new KeyFile(file, file === dir.at(KEYRING_FILE), devicePathsOf(dir, config));
}
