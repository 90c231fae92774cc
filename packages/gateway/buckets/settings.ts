// What a bucket's settings are, and how its header in the catalog holds them: as system metadata, which no API shows or
// lets a client set. This file does no I/O. docs/internals/bucket-settings.md explains the design.
import { type BucketRules, bucketRulesOf } from '#auth';
import { type ContainerInfo, type ContainerName, RESTORED, SETTING_PREFIX, SETTINGS_DOUBTED } from '#catalog';
import type { Encryption, Keyring } from '#encryption';
import { latest, type ListingHeader, type Metadata, StoreError, successorOf, type Version } from '#protocol';
import type { Feature } from '#settings';
import { parseBucketEncryption } from '../encryption/setting.js';
import { isClientText } from '../limits.js';
import { AccessRefusal } from '../refusal.js';

export const BUCKET_SETTINGS: Feature = { name: 'A setting of a bucket', level: 2 };

export const MAX_SETTING_BYTES = 64 * 1024;
/** The limit on all settings of one bucket together. Every lookup of its header carries them. */
export const MAX_SETTINGS_BYTES = 128 * 1024;

const SETTING_NAMES = [
  'policy',
  'acl',
  'object-acls',
  'public-access-block',
  'ownership',
  'cors',
  'tags',
  'versioning',
  'object-lock',
  'lifecycle',
  'encryption',
  // The gateway's own: it ties the claim of a name to the bucket that made it.
  'claim-token',
] as const;
export type SettingName = (typeof SETTING_NAMES)[number];

/** A setting that is absent or undefined is not set. */
export type BucketSettings = Readonly<Partial<Record<SettingName, string>>>;

/** All settings of a bucket, as one change left them. */
export interface SettingsRecord {
  /** Each change has a later one. It is empty until the settings have been stored as an object. */
  revision: Version;
  settings: BucketSettings;
}

type HeaderItems = ListingHeader['metadata'];
type WithMetadata = Pick<ContainerInfo, 'metadata'>;

const REVISION = 'x-container-sysmeta-settings-revision';
/** The latest revision that a change has set out to store. It is written before the object. */
const INTENT = 'x-container-sysmeta-settings-intent';
/** The latest doubt that reading the object back has removed. */
const VERIFIED = 'x-container-sysmeta-settings-verified';

/** `info` must come from `lookUpBucket`, since any other header may lack settings. */
export function settingOf({ metadata }: WithMetadata, name: SettingName): string | undefined {
  return metadata[SETTING_PREFIX + name];
}

/** The settings that bear on access. As for `settingOf`, `info` must come from `lookUpBucket`. */
export function rulesIn({ container }: ContainerName, info: WithMetadata): BucketRules {
  return bucketRulesOf(container, (name) => settingOf(info, name));
}

/** What a write that asks for no encryption gets. As for `settingOf`, `info` must come from `lookUpBucket`. */
export function defaultEncryptionIn(
  info: WithMetadata,
  keyring: Keyring | undefined,
): Encryption | undefined {
  const text = settingOf(info, 'encryption');
  if (text === undefined) return keyring?.encryptsAll ? { kind: 'root', isKms: false } : undefined;
  const { isKms, keyName } = parseBucketEncryption(text);
  return { kind: 'root', isKms, keyName };
}

/** What a write gets that has `asked` for this. It throws if the bucket does not allow that. */
export function encryptionIn(
  info: WithMetadata,
  keyring: Keyring | undefined,
  asked: Encryption | undefined,
): Encryption | undefined {
  const text = settingOf(info, 'encryption');
  if (asked?.kind === 'customer' && text !== undefined && parseBucketEncryption(text).blocksCustomerKeys)
    throw new AccessRefusal("The bucket blocks encryption with a client's own key (SSE-C)");
  return asked ?? defaultEncryptionIn(info, keyring);
}

export function rulesOfSettings({ container }: ContainerName, settings: BucketSettings): BucketRules {
  return bucketRulesOf(container, (name) => settings[name]);
}

export const areSameSettings = (one: BucketSettings, other: BucketSettings): boolean =>
  SETTING_NAMES.every((name) => one[name] === other[name]);

export function recordIn(info: WithMetadata): SettingsRecord {
  const entries = SETTING_NAMES.map((name) => [name, settingOf(info, name)] as const);
  const settings = Object.fromEntries(entries.filter(([, text]) => text !== undefined));
  return { revision: info.metadata[REVISION] ?? '', settings };
}

export const isEmpty = (settings: BucketSettings): boolean => !Object.values(settings).some(Boolean);

/** Whether the bucket has ever set out to store settings, and so may have an object with them. */
export function mayHaveObject({ metadata }: WithMetadata): boolean {
  return [INTENT, REVISION, SETTINGS_DOUBTED].some((name) => name in metadata);
}

/** Whether anything in the header hints at settings. A header that was made again may have lost all other hints. */
export const mayHaveSettings = (info: ContainerInfo): boolean => mayHaveObject(info) || !!doubtIn(info, true);

/** The revision of a change that has begun and not ended. The object may have it although the header does not. */
export function unfinishedChange({ metadata }: WithMetadata): Version | undefined {
  const { [INTENT]: intent = '', [REVISION]: revision = '' } = metadata;
  return intent > revision ? intent : undefined;
}

/** The time since which the header's settings are unknown, because it was rebuilt and they have not been read back. */
export function doubtIn({ metadata, created }: ContainerInfo, hasLevel: boolean): Version | undefined {
  // Below the feature level there are no settings that a restored header could lack.
  const doubt = latest([metadata[SETTINGS_DOUBTED], hasLevel && metadata[RESTORED] ? created : '']);
  return doubt > (metadata[VERIFIED] ?? '') ? doubt : undefined;
}

export const intentItems = (revision: Version): HeaderItems => [[INTENT, revision, revision]];

function metadataOf(settings: BucketSettings): Metadata {
  return Object.fromEntries(SETTING_NAMES.map((name) => [SETTING_PREFIX + name, settings[name] ?? '']));
}

/**
 * What puts a record into a header, and removes the `doubt` that it answers. Every setting is written, set or not, with
 * the revision as its version. So headers merge to the latest record as a whole, in whatever order records arrive.
 */
export function recordItems({ revision, settings }: SettingsRecord, doubt: Version | undefined): HeaderItems {
  const metadata: Metadata = revision ? { ...metadataOf(settings), [REVISION]: revision } : {};
  const items: HeaderItems = Object.entries(metadata).map(([name, value]) => [name, value, revision]);
  return doubt ? [...items, [VERIFIED, doubt, successorOf(doubt)]] : items;
}

/** The header as it would be with this record in it. */
export function withRecord(info: ContainerInfo, record: SettingsRecord): ContainerInfo {
  const merged = { ...info.metadata, ...metadataOf(record.settings), [REVISION]: record.revision };
  return { ...info, metadata: Object.fromEntries(Object.entries(merged).filter(([, value]) => value)) };
}

/** The metadata of a bucket that is created with settings. They count as an unfinished change until their object exists. */
export function initialMetadata(settings: BucketSettings, now: Version): Metadata {
  return { ...metadataOf(settings), [INTENT]: now };
}

/** Throws `bad-request` or `too-large`. */
export function checkSettings(settings: BucketSettings): void {
  let total = 0;
  for (const name of SETTING_NAMES) {
    const text = settings[name];
    if (text === undefined) continue;
    if (text === '' || !isClientText(text))
      throw new StoreError('bad-request', `The setting "${name}" must be UTF-8 without NUL, and not empty`);
    const bytes = Buffer.byteLength(text);
    if (bytes > MAX_SETTING_BYTES)
      throw new StoreError('too-large', `The setting "${name}" has at most ${MAX_SETTING_BYTES} bytes`);
    total += bytes;
  }
  if (total > MAX_SETTINGS_BYTES)
    throw new StoreError(
      'too-large',
      `A bucket's settings have at most ${MAX_SETTINGS_BYTES} bytes together`,
    );
}
