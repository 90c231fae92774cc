// Keeps the bundle in DIR/etc. A save first writes `settings.bundle.next`, then the single files, and then renames, so
// a crash never leaves a mixture that could be taken for a hand edit.
import fs from 'node:fs';
import path from 'node:path';
import { expectWritable, readHostFile, replaceHostFile, syncHostPath, withLock, writeProblem } from '#disk';
import { CONF_FILE, type Files } from '#ring';
import { errorCode } from '#runtime';
import { type Bundle, changedFiles, isSettingsFile, parseBundle, sameBytes, supersedes } from './bundle.js';
import type { BundleStore } from './replicator.js';
import { ENCRYPTION_FILE } from './root-keys.js';
import { TUNING_FILE } from './tuning.js';
import { USERS_FILE } from './users-file.js';

const BUNDLE_FILE = 'settings.bundle';
const NEXT_FILE = 'settings.bundle.next';
const NO_ROOM = ['ENOSPC', 'EDQUOT'];

/**
 * A host's copy of the settings, which its processes share. The bundle is what counts; each of its files also
 * lies beside it, for other tools to read and for people to edit.
 */
export class SettingsFolder implements BundleStore {
  #seen: string | undefined;

  constructor(
    readonly folder: string,
    private readonly lockFile: string,
  ) {}

  has(name: string): boolean {
    return fs.existsSync(this.#at(name));
  }

  /** A save that was cut short counts, even while the folder has no room to finish it. */
  async load(): Promise<Bundle | undefined> {
    if (await this.#read(NEXT_FILE)) await this.#locked(() => this.#tryToFinish());
    return this.#newest();
  }

  async loadIfChanged(): Promise<Bundle | undefined> {
    const stats = await fs.promises.stat(this.#at(BUNDLE_FILE));
    const identity = `${stats.ino}:${stats.mtimeMs}`;
    if (identity === this.#seen) return undefined;
    this.#seen = identity;
    return this.#read(BUNDLE_FILE);
  }

  async save(bundle: Bundle): Promise<void> {
    const isNeeded = async (): Promise<boolean> => {
      const current = await this.#newest();
      return !current || supersedes(bundle, current);
    };
    if (!(await isNeeded())) {
      // Another process may have renamed it into place, and not synced the folder yet.
      return this.#locked(async () => {});
    }
    await expectWritable(this.folder);
    await this.#locked(async () => {
      if (!(await isNeeded())) return;
      await this.#finishSaving();
      await replaceHostFile(this.#at(NEXT_FILE), bundle.bytes);
      await this.#tryToFinish();
    });
  }

  /** The files that differ from the bundle's. One that was deleted is put back, if the folder takes it. */
  handEdits(): Promise<Files> {
    return this.#locked(async () => {
      const edits = new Map<string, Uint8Array>();
      if (!(await this.#tryToFinish())) return edits;
      const files = (await this.#read(BUNDLE_FILE))?.files ?? new Map<string, Uint8Array>();
      const known = (name: string): boolean =>
        [CONF_FILE, USERS_FILE, TUNING_FILE, ENCRYPTION_FILE].includes(name) || name.endsWith('.ring.gz');
      const added = (fs.existsSync(this.folder) ? fs.readdirSync(this.folder) : []).filter(known);
      for (const name of new Set([...files.keys(), ...added.filter(isSettingsFile)])) {
        const [found, kept] = [await readHostFile(this.#at(name)), files.get(name)];
        if (found && !sameBytes(found, kept)) edits.set(name, found);
        else if (!found && kept) await this.#ifThereIsRoom(() => replaceHostFile(this.#at(name), kept));
      }
      return edits;
    });
  }

  /** Puts back the bundle's files in place of all hand edits, and names them. */
  async discardHandEdits(): Promise<string[]> {
    await expectWritable(this.folder);
    const names = [...(await this.handEdits()).keys()];
    for (const name of names) await this.#setAside(name);
    await this.handEdits();
    return names;
  }

  #locked<T>(work: () => Promise<T>): Promise<T> {
    return withLock(this.lockFile, work);
  }

  /** Runs writes that can wait, unless the folder is full or read-only. Says whether they were done. */
  async #ifThereIsRoom(write: () => Promise<void>): Promise<boolean> {
    if (await writeProblem(this.folder)) return false;
    try {
      await write();
      return true;
    } catch (error) {
      if (NO_ROOM.includes(errorCode(error) ?? '')) return false;
      throw error;
    }
  }

  /** Says whether the files beside the bundle are now those of the newest. */
  async #tryToFinish(): Promise<boolean> {
    return !(await this.#read(NEXT_FILE)) || this.#ifThereIsRoom(() => this.#finishSaving());
  }

  async #newest(): Promise<Bundle | undefined> {
    return (await this.#read(NEXT_FILE)) ?? this.#read(BUNDLE_FILE);
  }

  /** May be repeated after a crash, so a half-written set of files is never taken for a hand edit. */
  async #finishSaving(): Promise<void> {
    const next = await this.#read(NEXT_FILE);
    if (!next) return;
    const before = (await this.#read(BUNDLE_FILE))?.files ?? new Map<string, Uint8Array>();
    for (const name of changedFiles(before, next.files)) {
      const [found, wanted] = [await readHostFile(this.#at(name)), next.files.get(name)];
      if (found && !sameBytes(found, before.get(name)) && !sameBytes(found, wanted))
        await this.#setAside(name);
      if (wanted) await replaceHostFile(this.#at(name), wanted);
      else await fs.promises.rm(this.#at(name), { force: true });
    }
    await fs.promises.rename(this.#at(NEXT_FILE), this.#at(BUNDLE_FILE));
    await syncHostPath(this.folder);
  }

  #setAside(name: string): Promise<void> {
    return fs.promises.rename(this.#at(name), this.#at(`${name}.edited`));
  }

  async #read(name: string): Promise<Bundle | undefined> {
    const bytes = await readHostFile(this.#at(name));
    return bytes && parseBundle(bytes, this.#at(name));
  }

  #at(name: string): string {
    return path.join(this.folder, name);
  }
}
