import { objectFolder, type ObjectFile, parseFileName } from '#archive';
import type { Placement } from '#objects';
import { latest, type ObjectKey, type Version } from '#protocol';
import type { Row } from '../../services/storage/backends/packed/rows.js';
import type { Remains } from '../check/tolerance.js';
import type { FileNode, Medium } from '../parts/medium.js';
import { packedFilesOf } from '../parts/packed-entries.js';

/** One file or packed entry of an object on one disk. */
export interface Copy {
  medium: Medium;
  path: string;
  node: FileNode;
  file: ObjectFile;
  key: ObjectKey;
  policy: number;
  isPacked: boolean;
}

const isCommitted = ({ file }: Copy): boolean =>
  file.kind === 'archive' ? file.durable : file.kind === 'ts';

const replaces = ({ kind, version, durable }: Row, file: ObjectFile): boolean =>
  version > file.version && (durable || kind === 'ts' || (kind === 'meta' && file.kind === 'meta'));

/** What the disks really hold of one object, seen from outside the store. */
export class ObjectOnDisks {
  constructor(
    private readonly placements: readonly Placement[],
    readonly copies: readonly Copy[],
  ) {}

  /** With `synced`, only the files whose names and bytes would outlast a power cut. */
  static take(
    media: Iterable<Medium>,
    placements: readonly Placement[],
    view: 'entries' | 'synced',
  ): ObjectOnDisks {
    const copies: Copy[] = [];
    for (const medium of media) {
      for (const { key } of placements) {
        // A removal need not be synced to last.
        const packed = packedFilesOf(medium, key);
        const present = new Set([
          ...medium.files(objectFolder(key)).values(),
          ...packed.map(({ node }) => node),
        ]);
        const found = [
          ...[...medium.files(objectFolder(key), view)].map(([path, node]) => ({
            path,
            node,
            isPacked: false,
          })),
          ...(view === 'entries' ? packed : packedFilesOf(medium, key, view)).map((each) => ({
            ...each,
            isPacked: true,
          })),
        ];
        for (const { path, node, isPacked } of found) {
          const file = parseFileName(path.slice(path.lastIndexOf('/') + 1));
          // Frames last whole and in order, so one that replaces an entry leaves either that entry or its successor.
          const isReplacedAtOnce = isPacked && !!file && packed.some(({ row }) => replaces(row, file));
          if (
            file &&
            (present.has(node) || isReplacedAtOnce) &&
            (view === 'entries' || node.synced === node.bytes)
          )
            copies.push({ medium, path, node, file, key, policy: key.policy, isPacked });
        }
      }
    }
    return new ObjectOnDisks(placements, copies);
  }

  without(isGone: (copy: Copy) => boolean): ObjectOnDisks {
    return new ObjectOnDisks(
      this.placements,
      this.copies.filter((copy) => !isGone(copy)),
    );
  }

  /** The version of the newest commit or tombstone. */
  get floor(): Version {
    return latest(this.copies.filter(isCommitted).map(({ file }) => file.version));
  }

  /** Whether the newest commit is in packs. It is undefined if there is no live object. */
  get isPacked(): boolean | undefined {
    const { floor } = this;
    return this.copies.find(({ file }) => file.kind === 'archive' && file.version === floor)?.isPacked;
  }

  /** Whether the newest commit is not deleted. */
  get isLive(): boolean {
    const { floor } = this;
    const newest = this.copies.filter(({ file }) => file.version === floor);
    return newest.length > 0 && newest.every(({ file }) => file.kind !== 'ts');
  }

  /** Whether the files of a version are enough to give it back. */
  holds(version: Version): boolean {
    return this.placements.some((placement) => {
      const own = this.#of(version, placement);
      if (own.some(({ file }) => file.kind === 'ts' || file.kind === 'meta')) return true;
      const indexes = new Set(own.flatMap(({ file }) => (file.kind === 'archive' ? [file.index] : [])));
      return indexes.size >= (placement.policy.kind === 'replication' ? 1 : placement.policy.k);
    });
  }

  /** Whether all that matters here is in `other` too: the floor with its commit, and whatever may still replace it. */
  survivesAs(other: ObjectOnDisks): boolean {
    const { floor } = this;
    const versions = new Set(
      this.copies.map(({ file }) => file.version).filter((version) => version >= floor),
    );
    return (
      other.floor === floor && [...versions].every((version) => !this.holds(version) || other.holds(version))
    );
  }

  remainsWithout(isGone: (copy: Copy) => boolean): Remains {
    const { floor } = this;
    if (!this.copies.some(({ file }) => file.version === floor && file.kind === 'archive'))
      return 'no object';
    const left = this.without(isGone);
    return left.floor === floor && left.holds(floor) ? 'readable' : 'short';
  }

  /** Whether removing this archive would cost the object nothing. */
  isSpare(copy: Copy): boolean {
    const { file, policy } = copy;
    if (file.kind !== 'archive' || !file.durable || this.floor > file.version) return true;
    return this.copies.some(
      (other) =>
        other !== copy &&
        isCommitted(other) &&
        other.file.version === file.version &&
        (other.file.kind !== 'archive' || other.policy !== policy || other.file.index === file.index),
    );
  }

  /** How many devices short of a write quorum a version is. A disk with something newer counts for it. */
  shortfall(version: Version): number {
    const overtaken = (copy: Copy, isPost: boolean): boolean =>
      copy.file.version > version && (isCommitted(copy) || (isPost && copy.file.kind === 'meta'));
    const isPost = !this.copies.some(({ file }) => file.version === version && file.kind !== 'meta');
    const newer = new Set(this.copies.filter((copy) => overtaken(copy, isPost)).map(({ medium }) => medium));
    const shortfalls = this.placements.map((placement) => {
      const { policy, primaries } = placement;
      const own = this.#of(version, placement).filter(
        (copy) => (isCommitted(copy) || isPost) && !newer.has(copy.medium),
      );
      const distinct = new Set(
        own.map(({ file, medium }) => (file.kind === 'archive' ? (file.index ?? medium) : medium)),
      );
      const quorum = policy.kind === 'replication' ? Math.floor(primaries.length / 2) + 1 : policy.k + 1;
      return quorum - distinct.size - newer.size;
    });
    return Math.min(...shortfalls);
  }

  #of(version: Version, { key }: Placement): Copy[] {
    return this.copies.filter(({ file, policy }) => file.version === version && policy === key.policy);
  }
}
