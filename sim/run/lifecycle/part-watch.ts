// Watches the bus for parts that are written and freed. It sees a wrong deletion at once, whereas a client may well
// overwrite the object before it reads it again.
import { parsePartName, uploadOf } from '#gateway';
import type { ObjectRecord, RequestOf, Version } from '#protocol';
import { HIDDEN, PARTS_CONTAINER } from '../../names.js';
import type { Scenario } from '../scenario.js';
import type { ClientUpload } from './uploads.js';

export class PartWatch {
  /** The ETag of each object of the hidden container that has not been freed. */
  readonly #etags = new Map<string, string>();
  readonly #freed = new Set<string>();
  /** The id of the upload that each version of a manifest completes. */
  readonly #manifests = new Map<Version, string>();

  constructor(
    private readonly scenario: Scenario,
    private readonly uploads: readonly ClientUpload[],
    private readonly onFreed: () => void,
  ) {
    scenario.world.onMessage(({ entries }) => {
      for (const { kind, name, txn, body } of entries) {
        if (kind !== 'call') continue;
        if (name === 'upload.footer' || name === 'batch.store')
          this.#written((body as RequestOf<'upload.footer'>).trailer.object);
        // A migration deletes parts too, but only from the policy that they have left.
        if (name === 'object.delete' && txn.startsWith('parts-'))
          this.#freeing((body as RequestOf<'object.delete'>).tombstone.name?.object ?? '');
      }
    });
  }

  #written(record: ObjectRecord): void {
    const { name, version } = record;
    const { etag } = record.client ?? record;
    const upload = uploadOf(record);
    if (upload) this.#manifests.set(version, upload.id);
    if (name.container !== PARTS_CONTAINER.container) return;
    this.scenario.hiddenNames.add(HIDDEN + name.object);
    if (!this.#freed.has(name.object)) this.#etags.set(name.object, etag);
  }

  #freeing(object: string): void {
    const { scenario } = this;
    const upload = this.uploads.find(({ name }) => object.includes(name.id));
    const etag = this.#etags.get(object);
    if (!upload || etag === undefined) return;
    this.#etags.delete(object);
    this.#freed.add(object);
    scenario.journal.note(() => `  ${JSON.stringify(object)} of ${upload.name.object} is being freed`);
    if (!upload.isEnding && scenario.agedAt < upload.beganAt)
      return scenario.fail('parts', `${JSON.stringify(object)} was freed while its upload was open.`);
    if (!parsePartName(object)) return;
    this.onFreed();
    // A part that was sent twice has two copies with one ETag, and the manifest names either.
    const isLastCopy =
      upload.parts.some((part) => part.etag === etag) && ![...this.#etags.values()].includes(etag);
    const { floor, isLive } = scenario.onDisks(upload.name.object, 'entries');
    if (isLastCopy && isLive && this.#manifests.get(floor) === upload.name.id)
      scenario.fail(
        'parts',
        `${object} was freed, though the newest version of ${upload.name.object} names it.`,
      );
  }
}
