// Watches the bus and the disks for what becomes of versions. No client could tell which job deleted one, or see a wrong
// deletion before it has reached enough devices.
import { parseFileName } from '#archive';
import { clientNameOf, parsePartName, uploadOf } from '#gateway';
import { infoOf } from '#objects';
import { type RequestOf, type Version, versionTime } from '#protocol';
import { fieldsOf, targetOfPointer } from '../../../packages/gateway/versions/record.js';
import {
  type Commit,
  describeSentVersion,
  labelOfVersion,
  type SentVersion,
  type VersionRequest,
} from '../../check/versions/history.js';
import { CONTAINER, HIDDEN, simNameOf, VERSIONS_CONTAINER } from '../../names.js';
import { txnOf } from '../endpoint.js';
import type { Scenario } from '../scenario.js';

/** A version as it lies under one name, which is the key's own or a hidden one. */
export interface VersionFile {
  version: SentVersion;
  name: string;
  coreVersion: Version;
  /** Is set for a multipart object. */
  uploadId: string | undefined;
}

/** An archive or a delete intent that waits for its commit. */
interface PendingWrite {
  began: number;
  stores?: SentVersion;
  removes?: SentVersion;
}

export class VersionWatch {
  readonly versions: SentVersion[] = [];
  readonly files: VersionFile[] = [];
  /** By the id of an upload to one device. */
  readonly #pending = new Map<string, PendingWrite>();
  readonly #freed = new Set<string>();

  constructor(
    private readonly scenario: Scenario,
    private readonly requests: readonly VersionRequest[],
  ) {
    const { world } = scenario;
    world.onMessage(({ from, entries }) => {
      for (const { kind, name, txn, body } of entries) {
        if (kind !== 'call') continue;
        if (name === 'upload.footer' || name === 'batch.store')
          this.#footer(body as RequestOf<'upload.footer'>, txn);
        if (name !== 'upload.commit' && name !== 'batch.commit' && name !== 'object.delete') continue;
        const { upload, tombstone } = body as Partial<RequestOf<'object.delete'>>;
        if (upload) this.#commit(upload, txn, from);
        // A migration deletes parts too, but only from the policy that they have left.
        else if (tombstone?.name && txn.startsWith('parts-')) this.#freeing(tombstone.name.object);
      }
    });
    world.onArchiveRemoval((_, { path }) => this.#removing(path));
  }

  /** The versions that the disks hold, newest first. A plain object may lie both at its name and at the null name. */
  held(wanted: (version: SentVersion) => boolean = () => true): VersionFile[] {
    const candidates = this.files.filter(({ version }) => wanted(version));
    return [...new Set(candidates.map(({ name }) => name))]
      .flatMap((name) => {
        const { isLive, floor } = this.scenario.onDisks(name, 'entries');
        return (isLive && this.#fileAt(name, floor)) || [];
      })
      .filter(({ version }) => wanted(version))
      .sort((a, b) => (a.version.stamp < b.version.stamp ? 1 : -1));
  }

  /** The parts, markers, claims and targets that the disks hold, by their own names. */
  heldParts(prefix = ''): string[] {
    const { scenario } = this;
    return [...scenario.hiddenNames]
      .filter((name) => name.startsWith(HIDDEN + prefix) && scenario.onDisks(name, 'entries').isLive)
      .map((name) => name.slice(HIDDEN.length));
  }

  #fileAt(name: string, coreVersion: Version | undefined): VersionFile | undefined {
    return this.files.find((file) => file.coreVersion === coreVersion && file.name === name);
  }

  #requestOf(txn: string): VersionRequest | undefined {
    return this.requests.findLast(({ id }) => txnOf(id) === txn);
  }

  #footer({ upload, trailer: { object }, unchangedSince }: RequestOf<'upload.footer'>, txn: string): void {
    if (this.#pending.has(upload)) return;
    const { world, hiddenNames } = this.scenario;
    const [name, { container }] = [simNameOf(object.name), object.name];
    const began = world.scheduler.now;
    if (container !== CONTAINER.container) hiddenNames.add(name);
    if (container !== CONTAINER.container && container !== VERSIONS_CONTAINER.container) return;
    const isIntent = object.etag === '';
    if (isIntent)
      return void this.#pending.set(upload, { began, removes: this.#fileAt(name, unchangedSince)?.version });
    const info = infoOf(object, undefined, 0);
    if (targetOfPointer(info)) return;

    const { id, stamp, time, isMarker } = fieldsOf(info);
    const [key, label] = [clientNameOf(object.name).object, labelOfVersion(id, time)];
    let version = this.versions.find((each) => each.label === label && each.key === key);
    if (!version) {
      const isLeftover = isMarker && id === 'null' && stamp !== time;
      const origin = { began, author: this.#requestOf(txn), date: versionTime(time) };
      version = { key, label, id, stamp, isMarker, isLeftover, ...origin, removals: [] };
      this.versions.push(version);
    }
    if (!this.#fileAt(name, object.version))
      this.files.push({ version, name, coreVersion: object.version, uploadId: uploadOf(object)?.id });
    const removes = version.isLeftover
      ? this.versions.find((plain) => plain.key === key && plain.stamp === stamp && !plain.isMarker)
      : undefined;
    this.#pending.set(upload, { began, stores: version, removes: version.commit ? undefined : removes });
  }

  #commit(upload: string, txn: string, process: string): void {
    const { world, journal } = this.scenario;
    const { began = 0, stores, removes } = this.#pending.get(upload) ?? {};
    const commit: Commit = {
      began,
      at: world.scheduler.now,
      date: world.now(),
      txn,
      process,
      by: this.#requestOf(txn),
    };
    if (stores && !stores.commit) {
      stores.commit = commit;
      journal.note(() => `  ${txn} commits ${describeSentVersion(stores)}`);
    }
    if (removes && !removes.removals.some((earlier) => earlier.txn === txn)) {
      removes.removals.push(commit);
      journal.note(() => `  ${txn} deletes ${describeSentVersion(removes)}`);
    }
  }

  #removing(path: string): void {
    const { world, journal } = this.scenario;
    const file = parseFileName(path.slice(path.lastIndexOf('/') + 1));
    if (file?.kind !== 'archive' || !file.durable) return;
    const { version } =
      this.files.find(
        ({ name, coreVersion }) =>
          coreVersion === file.version && path.includes(world.placement(name).key.hash),
      ) ?? {};
    if (!version || version.destroyed || this.held((each) => each === version).length > 0) return;
    version.destroyed = { at: world.scheduler.now, date: world.now() };
    journal.note(() => `  a disk drops ${describeSentVersion(version)}`);
  }

  /** Every manifest names every number of its upload, so one copy of each must stay while a version is on the disks. */
  #freeing(part: string): void {
    const { scenario } = this;
    if (!parsePartName(part) || this.#freed.has(part)) return;
    this.#freed.add(part);
    scenario.journal.note(() => `  ${part} is being freed`);
    scenario.journal.checks.add('versions: parts freed');
    const copies = this.heldParts(part.slice(0, part.lastIndexOf('/')));
    const owner = this.held().find(({ uploadId }) => uploadId && part.includes(uploadId));
    if (owner && copies.every((copy) => this.#freed.has(copy)))
      scenario.fail('parts', `${part} was freed, though ${describeSentVersion(owner.version)} names it.`);
  }
}
