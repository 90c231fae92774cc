// Puts together a device's two backends, and says when packing is on.
import { ExpiryIndex, type LocalDevice, objectFolder, partitionFolder } from '#archive';
import type { ActorContext, PartitionKey, ReplyOf } from '#protocol';
import { hasFeature, PACKING } from '#settings';
import type { BackendReader, PackingBackend, PackReader } from '../backend.js';
import type { TempFolder } from '../temp-folder.js';
import { isAhead } from './cursors.js';
import { FilesBackend } from './files/index.js';
import { JoinedBackend, type Packing } from './joined.js';
import { groupOfPartition } from './packed/ids.js';
import { PackedBackend } from './packed/index.js';
import { PACK_LIMITS, type PackLimits } from './packed/limits.js';
import { MountedPacks } from './packed/mounted-packs.js';
import { ignoreFault, type PackHost } from './packed/pack-folder.js';
import { idsWith, overlaps } from './packed/pack-names.js';
import { Reminders } from './reminders.js';

export type { Packing, PackLimits, Reminders };

export interface BackendSettings {
  limits?: PackLimits;
  /** Is told which partitions may have lost entries. */
  onLoss(isAffected: (key: PartitionKey) => boolean): void;
}

export class DeviceBackends {
  readonly joined: PackingBackend;
  readonly files: BackendReader;
  readonly packReader: PackReader;
  readonly packing: Packing;
  readonly reminders: Reminders;
  readonly #packs: MountedPacks;

  constructor(
    context: ActorContext,
    private readonly localDevice: LocalDevice,
    tempFolder: TempFolder,
    { limits = PACK_LIMITS, onLoss }: BackendSettings,
  ) {
    const host: PackHost = {
      runtime: context,
      localDevice,
      onLoss: (range) => onLoss((key) => overlaps(range, idsWith(groupOfPartition(key)))),
    };
    const packing: Packing = {
      isOn: (policy) =>
        hasFeature(context, PACKING) && context.topology.current.policy(policy)?.packs !== false,
      archiveBytes: limits.archiveBytes,
    };
    this.#packs = new MountedPacks(host, tempFolder.reserve, limits);
    this.reminders = new Reminders(new ExpiryIndex(localDevice.disk), this.#packs, packing);
    const files = new FilesBackend(context, localDevice, tempFolder);
    this.files = files;
    this.packing = packing;
    const packed = new PackedBackend(host, this.#packs);
    this.joined = new JoinedBackend(files, packed, packing);
    this.packReader = {
      isAhead: (partition, from) => isAhead(partitionFolder(partition), from),
      cursorOf: objectFolder,
      isAllPacked: async (partition) =>
        !!(await this.#packs.store().catch(ignoreFault)) && files.isEmpty(partition),
      scanPacks: (partition, options) => packed.scanMany(partition, options),
      listPacked: (key) => packed.list(key),
      readPacked: (keys) => packed.readMany(keys),
    };
  }

  /** Call it once a second. */
  tick(): void {
    this.#packs.opened?.tick();
  }

  async purgePacks(after: string): Promise<ReplyOf<'pack.purge'>> {
    const store = await this.#packs.store();
    if (!store) return { next: null, progress: 1, bytesRewritten: 0 };
    this.localDevice.expectWritable();
    return store.purge(after);
  }

  /** Empties the journal, which spares the next start a replay. What is left in it is durable all the same. */
  async stop(): Promise<void> {
    const store = this.#packs.opened;
    if (store?.hasChanges && this.localDevice.writable) await store.checkpoint().catch(ignoreFault);
    await store?.close();
  }
}
