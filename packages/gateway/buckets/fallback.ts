// Finds a bucket's settings while too few of the catalog's replicas answer for its header to be conclusive. They are then
// read from their object, which outlasts as many lost devices as the bucket's own objects do.
import {
  type Catalog,
  type ContainerInfo,
  type ContainerLookup,
  type ContainerName,
  HEADER_CACHE_MS,
  unlessFault,
} from '#catalog';
import { labelOf } from '#catalog/merge';
import { type Core, policiesOf } from '#objects';
import { latest } from '#protocol';
import { BoundedCache, within } from '#runtime';
import { isEmpty, mayHaveSettings, recordIn, type SettingsRecord } from './settings.js';
import { isSure, readSettingsObject, settingsObjectOf } from './stored.js';

const MAX_CACHED_BUCKETS = 10_000;
/** The hidden container's header only adds to what the devices say, so a hung replica is not waited for. */
const HIDDEN_HEADER_MS = 1500;

/** What the devices say of a bucket's settings object. */
export type ObjectEvidence =
  | { kind: 'found'; record: SettingsRecord }
  | { kind: 'absent' }
  /** `hasTrace`: a device has a file of the object, or a replica has its hidden container. */
  | { kind: 'unsure'; hasTrace: boolean };

/** The settings that hold for a header which may have missed changes, or undefined if they cannot be known. */
export function settingsBy(
  { info, cleared }: Pick<ContainerLookup, 'info' | 'cleared'>,
  evidence: ObjectEvidence,
): SettingsRecord | undefined {
  const inHeader = recordIn(info);
  if (evidence.kind === 'unsure') return evidence.hasTrace || mayHaveSettings(info) ? undefined : inHeader;
  if (evidence.kind === 'found')
    return evidence.record.revision > latest([inHeader.revision, cleared]) ? evidence.record : inHeader;
  // Only a bucket's deletion removes an object that was stored, so these would be the settings of a deleted bucket.
  return inHeader.revision && !isEmpty(inHeader.settings) ? undefined : inHeader;
}

/** One process's cache of evidence. An entry lasts as long as a header does, and is dropped with its bucket's. */
export class SettingsFallback {
  readonly #evidence: BoundedCache<string, Promise<ObjectEvidence>>;

  constructor(
    private readonly core: Core,
    private readonly catalog: Catalog,
  ) {
    this.#evidence = new BoundedCache(MAX_CACHED_BUCKETS, core.context.clock);
    catalog.onForget((name) => this.#evidence.delete(labelOf(name)));
  }

  evidenceOf(
    txn: string,
    bucket: ContainerName,
    info: ContainerInfo,
    fresh: boolean,
  ): Promise<ObjectEvidence> {
    const cached = fresh ? undefined : this.#evidence.get(labelOf(bucket));
    if (cached) return cached;
    const asking = this.#ask(txn, bucket, info);
    this.#evidence.set(labelOf(bucket), asking, HEADER_CACHE_MS);
    return asking;
  }

  async #ask(txn: string, bucket: ContainerName, info: ContainerInfo): Promise<ObjectEvidence> {
    const { core, catalog } = this;
    const name = settingsObjectOf(bucket);
    const hidden = await within(
      core.context.clock,
      HIDDEN_HEADER_MS,
      unlessFault(catalog.container(txn, name)),
    );
    // The hidden container migrates apart from its bucket, and either header may be out of date.
    const isElsewhere = hidden && policiesOf(hidden).join() !== policiesOf(info).join();
    let newest: SettingsRecord | undefined;
    let hasTrace = !!hidden;
    let isUnsure = false;
    for (const container of isElsewhere ? [hidden, info] : [info]) {
      const seen = await unlessFault(readSettingsObject(core, txn, container, name));
      hasTrace ||= !seen || seen.lookup.newest !== '';
      isUnsure ||= !seen || !isSure(seen.lookup);
      if (seen?.record && seen.record.revision > (newest?.revision ?? '')) newest = seen.record;
    }
    if (isUnsure) return { kind: 'unsure', hasTrace };
    return newest ? { kind: 'found', record: newest } : { kind: 'absent' };
  }
}
