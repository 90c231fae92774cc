import {
  archiveName,
  type Contents,
  Deadlines,
  EMPTY_HOLDING,
  holdingOf,
  MAX_SEALED_BYTES,
  newestIn,
  type ObjectFile,
  objectFolder,
  policyFolder,
  QUARANTINE_FOLDER,
  seal,
  type Sidecar,
  classify,
  type LocalDevice,
} from '#archive';
import { Placement } from '#objects';
import {
  type ActorContext,
  type Holding,
  isFault,
  type MetaRecord,
  type ObjectKey,
  type ObjectName,
  type PartitionKey,
  StoreError,
  type Tombstone,
  type Version,
} from '#protocol';
import { KeyedLock, readFile, writeFile } from '#runtime';
import {
  ABANDONED_AFTER_MS,
  type Condition,
  isConditionallyDeleted,
  isFenced,
  obstacles,
} from './conditions.js';
import { Folders } from './folders.js';
import { TempFolder } from './scratch.js';
import { Turns } from './turns.js';

export interface ArchiveId {
  version: Version;
  index: number | null;
}

export interface Change {
  before: Holding;
  after: Holding;
}

export interface ShelfWatcher {
  /** Called before an object's folder changes. What it returns is called afterwards, with the change if that is known. */
  watch(key: ObjectKey): (change: Change | undefined) => void;
}

const NO_CHANGE: Change = { before: EMPTY_HOLDING, after: EMPTY_HOLDING };

/** The object files of one device. Changes to one object take turns. Callers wrap their work in `volume.use`. */
export class Shelf {
  readonly deadlines: Deadlines;
  readonly scratch: TempFolder;
  readonly turns: Turns;
  /** Files that this process has moved to quarantine. */
  quarantines = 0;
  watcher: ShelfWatcher | undefined;
  readonly #folders: Folders;
  readonly #lock = new KeyedLock();

  constructor(
    private readonly context: ActorContext,
    readonly localDevice: LocalDevice,
  ) {
    this.#folders = new Folders(localDevice);
    this.scratch = new TempFolder(context.peer.address, localDevice);
    this.deadlines = new Deadlines(localDevice.disk);
    this.turns = new Turns(context.clock);
  }

  async contents(key: ObjectKey): Promise<Contents> {
    return classify(await this.#names(key));
  }

  /** Whether the device can still tell of every write to the object that it has taken. */
  vouchesFor({ lostMeta }: Contents): boolean {
    return this.localDevice.state === 'up' && !lostMeta;
  }

  /** The contents once the changes under way have ended. */
  settled(key: ObjectKey): Promise<Contents> {
    return this.#lock.run(objectFolder(key), () => this.contents(key));
  }

  /** Makes sure that contents which pass `check` survive a power cut. */
  secure(key: ObjectKey, check: (contents: Contents) => void): Promise<Contents> {
    return this.#lock.run(objectFolder(key), async () => {
      const contents = await this.contents(key);
      check(contents);
      await this.#folders.sync(key);
      return contents;
    });
  }

  /** What newer files have replaced; and a `.lostmeta` that lies alone, unseen by repair, where no quorum counts it. */
  litterIn({ policy, partition }: ObjectKey, contents: Contents): ObjectFile[] {
    const { obsolete, lostMeta } = contents;
    if (!lostMeta || newestIn(holdingOf(contents)) !== '') return obsolete;
    const topology = this.context.topology.current;
    if (!topology.policy(policy)) return obsolete;
    const isWitness = [topology.ring(policy), topology.previousRing(policy)].some(
      (ring) =>
        ring &&
        partition < ring.partitionCount &&
        ring.primaries(partition).some(({ id }) => id === this.localDevice.id),
    );
    return isWitness ? obsolete : [...obsolete, lostMeta];
  }

  /** Removes litter, and emptied folders, as a crash may leave them. */
  tidy(key: ObjectKey): Promise<void> {
    return this.#lock.run(objectFolder(key), async () => {
      const litter = this.litterIn(key, await this.contents(key));
      if (litter.length > 0) await this.#folders.sync(key);
      await this.#unlink(key, litter);
      await this.#folders.prune(key);
    });
  }

  prunePartition(key: PartitionKey): Promise<void> {
    return this.#folders.prunePartition(key);
  }

  /** Gives a synced draft its uncommitted name. If a newer commit is here already, the draft is just dropped. */
  addArchive(
    key: ObjectKey,
    draft: string,
    { version, index }: ArchiveId,
    condition?: Condition,
  ): Promise<void> {
    return this.#change(key, async (became) => {
      const names = await this.#names(key);
      const before = classify(names);
      if (condition) {
        await this.#checkUnchanged(key, before, version, condition);
        this.turns.take(key, version, condition.modified !== undefined);
      }
      const name = archiveName(version, index, false);
      const after = names.includes(name) ? before : classify([...names, name]);
      const outdated = after.obsolete.some((file) => file.name === name);
      await (outdated ? this.localDevice.disk.remove(draft) : this.#folders.place(key, draft, name));
      became(before, after);
    });
  }

  /** Succeeds too when a newer version has replaced the archive: both writers are then safe. */
  commit(
    key: ObjectKey,
    { version, index }: ArchiveId,
    how: { conditional?: boolean; justAdded?: boolean } = {},
  ): Promise<void> {
    return this.#change(key, async (became) => {
      const { disk } = this.localDevice;
      const folder = objectFolder(key);
      const names = await this.#names(key);
      const contents = classify(names);
      if (how.conditional && (isFenced(contents, version) || !this.turns.has(key, version)))
        throw new StoreError('contended', this.localDevice.id);
      const held = contents.archives.find((file) => file.version === version && file.index === index);
      const replaced = contents.floor > version || contents.tombstone?.version === version;
      if (!held && !replaced) throw new StoreError('gone', `${version} on ${this.localDevice.id}`);

      if (held && !held.durable) {
        const name = archiveName(version, index, true);
        await disk.rename(`${folder}/${held.name}`, `${folder}/${name}`);
        names[names.indexOf(held.name)] = name;
      }
      // Reply sooner, and a power cut can undo a commit that the proxy has counted.
      await (how.justAdded && held?.durable === false ? disk.syncFolder(folder) : this.#folders.sync(key));
      const after = classify(names);
      await this.#unlink(key, after.obsolete);
      became(contents, after);
    });
  }

  /** `target` is the version that a client's POST read. Repair gives none, and is never refused. */
  async addMeta(key: ObjectKey, meta: MetaRecord, target?: Version): Promise<void> {
    await this.#addRecord(key, `${meta.version}.meta`, meta, (contents) => {
      if (target === undefined) return;
      if (this.turns.isDeleting(key) || isConditionallyDeleted(contents, target))
        throw new StoreError('contended', this.localDevice.id);
      this.turns.overtakeDelete(key);
    });
    await this.deadlines.note(key, meta.headers);
  }

  /** With the version of an `intent`, only if that delete intent still has its turn. */
  addTombstone(key: ObjectKey, tombstone: Tombstone, intent?: Version): Promise<void> {
    return this.#addRecord(key, `${tombstone.version}.ts`, tombstone, () => {
      if (intent !== undefined && !this.turns.has(key, intent))
        throw new StoreError('contended', this.localDevice.id);
    });
  }

  /** Removes the files that `pick` chooses while nothing else can change them, and then emptied folders. */
  remove(key: ObjectKey, pick: (contents: Contents) => readonly ObjectFile[]): Promise<void> {
    return this.#change(key, async (became) => {
      const names = await this.#names(key);
      const before = classify(names);
      const picked = pick(before);
      const after = classify(names.filter((name) => !picked.some((file) => file.name === name)));
      const companions = after.obsolete.filter(({ kind }) => kind === 'sidecar' || kind === 'durable');
      await this.#unlink(key, [...picked, ...companions]);
      await this.#folders.prune(key);
      became(before, after);
    });
  }

  /** Does nothing if the archive has gone. A power cut may bring back the old sidecar, which is as true. */
  replaceSidecar(key: ObjectKey, name: string, sidecar: Sidecar): Promise<void> {
    return this.#lock.run(objectFolder(key), async () => {
      const path = `${objectFolder(key)}/${name}`;
      const { disk } = this.localDevice;
      if (await disk.stat(path))
        await this.scratch.write([seal(sidecar)], (draft) => disk.rename(draft, path));
    });
  }

  /** Moves a damaged file out of the way and reports it. `stillDamaged` guards against moving its replacement. */
  quarantine(
    key: ObjectKey,
    file: ObjectFile,
    found: { reason: string; name: ObjectName | null; stillDamaged: () => Promise<boolean> },
  ): Promise<boolean> {
    return this.#change(key, async () => {
      const { disk, id: device } = this.localDevice;
      const path = `${objectFolder(key)}/${file.name}`;
      if (!(await disk.stat(path)) || !(await found.stillDamaged())) return false;
      if (file.kind === 'archive' && file.durable) {
        // Without a trace of the version, this device would go on to testify that it never was.
        await this.#write(key, `${file.version}.lost`, []);
      }
      if (file.kind === 'meta') await this.#write(key, `${file.version}.lostmeta`, []);
      const parent = `${QUARANTINE_FOLDER}/${policyFolder(key.policy)}`;
      const folder = `${parent}/${key.hash}-${this.context.random.hex(4)}`;
      for (const step of [QUARANTINE_FOLDER, parent, folder]) await disk.makeFolder(step);
      if (file.kind === 'ts') await this.#replaceTombstone(key, file, `${folder}/${file.name}`);
      else await disk.rename(path, `${folder}/${file.name}`);
      const sidecar = `${objectFolder(key)}/${file.sidecar}`;
      if (file.sidecar && (await disk.stat(sidecar))) await disk.rename(sidecar, `${folder}/${file.sidecar}`);
      this.quarantines++;
      await this.#folders.prune(key);

      const { reason, name } = found;
      this.context.log.warn({ device, file: path, reason }, 'quarantined a damaged file');
      this.context.tracer.count?.('quarantined_files', this.localDevice.id);
      this.context.peer.announce('archive.quarantined', {
        device,
        key,
        name,
        file: `${folder}/${file.name}`,
        reason,
      });
      this.context.peer.announce('object.damaged', { key, reason: 'quarantine' });
      return true;
    });
  }

  #names(key: ObjectKey): Promise<string[]> {
    return this.localDevice.disk.list(objectFolder(key));
  }

  /** Work that does not say what the folder `became` costs the watcher a walk. A refusal must change nothing. */
  #change<T>(
    key: ObjectKey,
    work: (became: (before: Contents, after: Contents) => void) => Promise<T>,
  ): Promise<T> {
    return this.#lock.run(objectFolder(key), async () => {
      const ended = this.watcher?.watch(key);
      let change: Change | undefined;
      try {
        return await work(
          (before, after) => (change = { before: holdingOf(before), after: holdingOf(after) }),
        );
      } catch (error) {
        change = isFault(error, 'contended', 'gone', 'conflict') ? NO_CHANGE : undefined;
        throw error;
      } finally {
        ended?.(change);
      }
    });
  }

  #addRecord(key: ObjectKey, name: string, record: object, check: (before: Contents) => void): Promise<void> {
    return this.#change(key, async (became) => {
      const names = await this.#names(key);
      const before = classify(names);
      check(before);
      const after = classify([...new Set([...names, name])]);
      const { obsolete } = after;
      if (names.includes(name) || obsolete.some((file) => file.name === name)) await this.#folders.sync(key);
      else await this.#write(key, name, [seal(record)]);
      await this.#unlink(key, obsolete);
      became(before, after);
    });
  }

  /** Its name is the delete, so at no moment may the name be missing. */
  async #replaceTombstone(key: ObjectKey, { name, version }: ObjectFile, copy: string): Promise<void> {
    const { disk } = this.localDevice;
    const remains = await readFile(disk, `${objectFolder(key)}/${name}`, MAX_SEALED_BYTES).catch(
      () => undefined,
    );
    await writeFile(disk, copy, remains ? [remains] : []);
    await this.#write(key, name, [seal({ name: null, version } satisfies Tombstone)]);
  }

  #write(key: ObjectKey, name: string, parts: readonly Uint8Array[]): Promise<void> {
    return this.scratch.write(parts, (draft) => this.#folders.place(key, draft, name));
  }

  async #unlink(key: ObjectKey, files: readonly ObjectFile[]): Promise<void> {
    for (const file of files) await this.localDevice.disk.remove(`${objectFolder(key)}/${file.name}`);
  }

  async #checkUnchanged(
    key: ObjectKey,
    contents: Contents,
    version: Version,
    condition: Condition,
  ): Promise<void> {
    // A long upload may outlast the ring that chose this device, and then other writers do not ask here.
    const { primaries } = new Placement(this.context.topology.current, key);
    if (!primaries.some(({ id }) => id === this.localDevice.id))
      throw new StoreError('contended', this.localDevice.id);
    const found = obstacles(contents, version, condition);
    if (found === 'settled') throw new StoreError('contended', this.localDevice.id);
    for (const file of found) {
      const stat = await this.localDevice.disk.stat(`${objectFolder(key)}/${file.name}`);
      if (stat && Math.abs(this.context.clock.now() - stat.modified) < ABANDONED_AFTER_MS) {
        throw new StoreError('contended', this.localDevice.id);
      }
    }
  }
}
