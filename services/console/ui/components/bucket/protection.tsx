// The forms of a bucket's versioning, object lock, default encryption and quota.
import type { VNode } from 'preact';
import type { BucketEncryption, LockConfiguration, VersioningStatus } from '#gateway';
import { formatBytes, plural } from '#tracing/words';
import type { BucketQuota, BucketView, FormName, SettingValues } from '../../../buckets/views.js';
import { Check, NumberField, SelectField, TextField } from '../admin/controls.js';
import { Problem } from '../common.js';
import { type BucketProps, SettingCard, type Warning } from './setting-card.js';

export function shownValue<Name extends FormName>(
  { settings }: BucketView,
  name: Name,
): SettingValues[Name] | null {
  const view = settings[name];
  return view.state === 'shown' ? view.value : null;
}

const VERSIONING = {
  Off: 'An overwrite or a delete destroys the object. Once enabled, versioning can only be suspended.',
  Enabled: 'Every overwrite and delete keeps the version before it, until a lifecycle rule removes that.',
  Suspended: 'The versions so far stay. New writes replace one another.',
};

export function VersioningCard(props: BucketProps): VNode {
  const wasEverOn = !!shownValue(props.bucket, 'versioning');
  const options = {
    ...(!wasEverOn && { Off: 'Off' }),
    Enabled: 'Enabled',
    ...(wasEverOn && { Suspended: 'Suspended' }),
  };
  return (
    <SettingCard
      {...props}
      setting="versioning"
      title="Versioning"
      draftOf={(value): VersioningStatus | 'Off' => value?.status ?? 'Off'}
      valueOf={(status) => (status === 'Off' ? null : { status })}
    >
      {(status, edit) => (
        <SelectField
          label="State"
          hint={VERSIONING[status]}
          value={status}
          onChange={edit}
          options={options as Record<typeof status, string>}
        />
      )}
    </SettingCard>
  );
}

type Mode = NonNullable<LockConfiguration['defaultRetention']>['mode'];

interface LockDraft {
  mode: Mode | 'off' | 'none';
  period: number | undefined;
  unit: 'days' | 'years';
}

const LOCK_MODES: Record<LockDraft['mode'], [title: string, hint: string]> = {
  off: [
    'Off',
    'Object lock keeps versions from being deleted. It needs versioning, and can never be turned off.',
  ],
  none: ['On, without a default', 'A version is locked only if its writer asks for that.'],
  governance: ['Governance by default', 'Admins can still lift the lock of a version.'],
  compliance: [
    'Compliance by default',
    'Nobody can delete a new version before its time is up, not even an admin.',
  ],
};

function lockDraftOf(lock: LockConfiguration | null): LockDraft {
  const retention = lock?.defaultRetention;
  if (!retention) return { mode: lock ? 'none' : 'off', period: undefined, unit: 'days' };
  const { mode } = retention;
  return 'days' in retention
    ? { mode, period: retention.days, unit: 'days' }
    : { mode, period: retention.years, unit: 'years' };
}

function lockOf({ mode, period = 0, unit }: LockDraft): LockConfiguration | null {
  if (mode === 'off' || mode === 'none') return mode === 'off' ? null : {};
  return { defaultRetention: unit === 'days' ? { mode, days: period } : { mode, years: period } };
}

export function LockCard(props: BucketProps): VNode {
  const isOn = !!shownValue(props.bucket, 'object-lock');
  const modes = Object.entries(LOCK_MODES).filter(([mode]) => mode !== 'off' || !isOn);
  const warningOf = ({ mode, period = 0, unit }: LockDraft): Warning | undefined => {
    const forGood = isOn
      ? ''
      : 'Object lock can never be turned off, and versioning can then not be suspended. ';
    const time = plural(period, unit.slice(0, -1));
    const binding = mode === 'compliance' ? `Nobody will be able to delete a new version for ${time}.` : '';
    if (mode === 'off' || !(forGood || binding)) return undefined;
    return { title: 'This cannot be undone', text: forGood + binding, submit: 'Lock', isFinal: true };
  };
  return (
    <SettingCard
      {...props}
      setting="object-lock"
      title="Object lock"
      draftOf={lockDraftOf}
      valueOf={lockOf}
      warningOf={warningOf}
    >
      {(draft, edit) => (
        <>
          <SelectField
            label="Lock"
            hint={LOCK_MODES[draft.mode][1]}
            value={draft.mode}
            onChange={(mode) => edit({ ...draft, mode })}
            options={
              Object.fromEntries(modes.map(([mode, [title]]) => [mode, title])) as Record<
                LockDraft['mode'],
                string
              >
            }
          />
          {lockOf(draft)?.defaultRetention && (
            <div class="fields">
              <NumberField
                label="Retention"
                required
                min={1}
                max={draft.unit === 'days' ? 36_500 : 100}
                value={draft.period}
                onChange={(period) => edit({ ...draft, period })}
              />
              <SelectField
                label="Unit"
                value={draft.unit}
                onChange={(unit) => edit({ ...draft, unit })}
                options={{ days: 'days', years: 'years' }}
              />
            </div>
          )}
        </>
      )}
    </SettingCard>
  );
}

export function EncryptionCard(props: BucketProps): VNode {
  const { exist, encryptsAll } = props.bucket.rootKeys;
  const options = {
    none: encryptsAll ? "The store's default, which encrypts" : 'Not encrypted, unless a client asks',
    current: 'With the current root key (AES256)',
    named: 'With a root key by name (aws:kms)',
  };
  return (
    <SettingCard
      {...props}
      setting="encryption"
      title="Encryption"
      draftOf={(stored) => stored}
      valueOf={(draft: BucketEncryption | null) => draft}
    >
      {(draft, edit) => (
        <>
          <SelectField
            label="New objects"
            hint="Objects that are stored already stay as they are."
            value={draft ? (draft.isKms ? 'named' : 'current') : 'none'}
            onChange={(how) =>
              edit(how === 'none' ? null : { ...draft, isKms: how === 'named', keyName: undefined })
            }
            options={options}
          />
          {draft?.isKms && (
            <TextField
              label="Root key"
              placeholder="The current one"
              value={draft.keyName ?? ''}
              onChange={(name) => edit({ ...draft, keyName: name.trim() || undefined })}
            />
          )}
          {draft && (
            <Check
              label="Refuse clients' own keys"
              hint="SSE-C"
              value={!!draft.blocksCustomerKeys}
              onChange={(blocksCustomerKeys) => edit({ ...draft, blocksCustomerKeys })}
            />
          )}
          <Problem
            tone="warn"
            text={
              draft && !exist
                ? 'The store has no root key yet. Under `apus up` the first upload makes one; elsewhere uploads fail until `apus keyring add`. Back the key up: without it the objects are lost.'
                : null
            }
          />
        </>
      )}
    </SettingCard>
  );
}

const UNITS = { B: 1, KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30, TiB: 2 ** 40 };
type Unit = keyof typeof UNITS;
const UNIT_NAMES = Object.keys(UNITS) as Unit[];

interface QuotaDraft {
  size: number | undefined;
  unit: Unit;
  objects: number | undefined;
}

/** The unit is the largest that holds the size exactly, so that showing a quota never rounds it. */
function quotaDraftOf(quota: BucketQuota | null): QuotaDraft {
  const bytes = quota?.bytes ?? undefined;
  const unit = bytes ? UNIT_NAMES.findLast((name) => bytes % UNITS[name] === 0)! : 'GiB';
  return { size: bytes && bytes / UNITS[unit], unit, objects: quota?.objects ?? undefined };
}

const bytesOf = ({ size, unit }: QuotaDraft): number | null =>
  size === undefined ? null : Math.round(size * UNITS[unit]);

export function QuotaCard(props: BucketProps): VNode {
  const { usage } = props.bucket;
  return (
    <SettingCard
      {...props}
      setting="quota"
      title="Quota"
      draftOf={quotaDraftOf}
      valueOf={(draft, before) => ({
        ...(bytesOf(draft) !== bytesOf(before) && { bytes: bytesOf(draft) }),
        ...(draft.objects !== before.objects && { objects: draft.objects ?? null }),
      })}
    >
      {(draft, edit) => (
        <>
          <div class="fields">
            <NumberField
              label="Size"
              min={0}
              step="any"
              value={draft.size}
              onChange={(size) => edit({ ...draft, size })}
            />
            <SelectField
              label="Unit"
              value={draft.unit}
              onChange={(unit) => edit({ ...draft, unit })}
              options={Object.fromEntries(UNIT_NAMES.map((name) => [name, name])) as Record<Unit, string>}
            />
            <NumberField
              label="Objects"
              min={0}
              value={draft.objects}
              onChange={(objects) => edit({ ...draft, objects })}
            />
          </div>
          <p class="faint advice">An empty field is no limit. Old versions count towards the size.</p>
          <Problem
            tone="warn"
            text={
              usage &&
              (usage.bytes >= (bytesOf(draft) ?? Infinity) || usage.objects >= (draft.objects ?? Infinity))
                ? `The bucket holds ${formatBytes(usage.bytes)} in ${plural(usage.objects, 'object')}, so this quota refuses uploads.`
                : null
            }
          />
        </>
      )}
    </SettingCard>
  );
}
