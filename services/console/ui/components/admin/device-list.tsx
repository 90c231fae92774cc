// Each device with what is wrong with it, what to do, and the buttons that release, resume and drain it.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { formatBytes, plural } from '#tracing/words';
import type { ChangeView, DevicesView, ManagedDeviceView } from '../../../admin/views.js';
import { call } from '../../api.js';
import { adviceFor } from '../../device-advice.js';
import { Badge, byName, Card, count, dateTime, Facts, Prose } from '../common.js';
import { fullness, statusOf } from '../devices.js';
import { Confirm } from '../dialog.js';
import { NumberField } from './controls.js';

type Act = 'Release' | 'Resume' | 'Drain' | 'Stop draining';
type DeviceProps = { device: ManagedDeviceView };

const DEFAULT_WEIGHT = 100;
const EXPLANATIONS: Record<Act, string> = {
  Release:
    'Its files are closed, so that the disk can be unmounted. Its objects have one archive less until it is back. This is refused if some object could not be read without it.',
  Resume: 'The disk at its path is taken into service at once.',
  Drain:
    'All its data moves to the other devices, which must have room for it. It stays in service until then.',
  'Stop draining': 'It gets a share of the data again.',
};

function actsFor({ state, weight, isServed }: ManagedDeviceView): Act[] {
  const service: Act[] = isServed ? [state === 'down' ? 'Resume' : 'Release'] : [];
  return [...service, weight > 0 ? 'Drain' : 'Stop draining'];
}

const needsAttention = (device: ManagedDeviceView): boolean =>
  adviceFor(device, fullness(device).tone === 'bad') !== undefined;

function MoreFacts({ device: { id, path, weight, partners, audited } }: DeviceProps): VNode {
  const ended = (at: number | null | undefined): string =>
    audited ? (at ? dateTime(at) : 'Not yet') : 'Not known';
  const heard = partners?.map(({ label, secondsAgo }) => `${label} (${secondsAgo} s ago)`).join(', ');
  return (
    <details>
      <summary>Path, partners and audits</summary>
      <Facts
        facts={{
          Id: id,
          Path: path ?? 'Not known',
          Weight: weight,
          'Last scrub': ended(audited?.scrub),
          'Last check of listings': ended(audited?.rows),
          'Partners heard': heard ?? 'Not known',
          ...(heard === '' && { 'Partners heard': 'None has had anything to announce' }),
        }}
      />
    </details>
  );
}

function DeviceEntry({ device, onAct }: DeviceProps & { onAct: ((act: Act) => void) | undefined }): VNode {
  const { label, host, region, zone, state, problem, freeBytes, totalBytes, lacking, misplaced } = device;
  const { tone, word } = statusOf(device);
  const advice = adviceFor(device, fullness(device).tone === 'bad');
  const facts = [
    `${host}, region ${region}, zone ${zone}`,
    state !== 'down' && `${formatBytes(freeBytes)} of ${formatBytes(totalBytes)} free`,
    lacking && `${count(lacking)} arriving`,
    misplaced && `${count(misplaced)} leaving`,
  ];
  return (
    <li class="record" aria-label={label}>
      <div>
        <p>
          <strong>{label}</strong> <Badge tone={tone}>{word}</Badge>{' '}
          <span class="faint">{facts.filter(Boolean).join(' · ')}</span>
        </p>
        {problem && <p class={tone}>What is wrong: {problem}.</p>}
        {advice && (
          <p>
            <Prose text={advice} />
          </p>
        )}
        <MoreFacts device={device} />
      </div>
      <div class="row">
        {onAct &&
          actsFor(device).map((act) => (
            <button key={act} onClick={() => onAct(act)}>
              {act}
            </button>
          ))}
      </div>
    </li>
  );
}

interface ActProps extends DeviceProps {
  act: Act;
  /** The weight to suggest for a device that has none. */
  usualWeight: number;
  onDone: (change: Partial<ChangeView>) => void;
  onClose: () => void;
}

function ActDialog({ device: { id, label }, act, usualWeight, onDone, onClose }: ActProps): VNode {
  const [weight, setWeight] = useState<number | undefined>(usualWeight);
  const submit = async (): Promise<void> => {
    const body = JSON.stringify({ weight: act === 'Drain' ? 0 : weight });
    const path = act === 'Release' || act === 'Resume' ? act.toLowerCase() : 'weight';
    onDone(await call('POST', `device/${path}`, { id }, body));
  };
  return (
    <Confirm
      title={`${act} ${label}?`}
      submit={act}
      danger={act === 'Release' || act === 'Drain'}
      onSubmit={submit}
      onClose={onClose}
    >
      <p>{EXPLANATIONS[act]}</p>
      {act === 'Stop draining' && (
        <NumberField
          required
          label="Weight"
          hint="In proportion to the disk's size."
          min={0.000001}
          step="any"
          value={weight}
          onChange={setWeight}
        />
      )}
    </Confirm>
  );
}

export function DeviceList({ view, onDone }: { view: DevicesView } & Pick<ActProps, 'onDone'>): VNode {
  const [asked, setAsked] = useState<Pick<ActProps, 'device' | 'act'>>();
  const { devices, mayChange } = view;
  const sorted = devices.toSorted(
    (a, b) => Number(needsAttention(b)) - Number(needsAttention(a)) || byName(a.label, b.label),
  );
  const troubled = devices.filter(needsAttention).length;
  const weights = devices.flatMap(({ weight }) => weight || []).sort((a, b) => a - b);
  const aside = [
    plural(devices.length, 'device'),
    troubled > 0 && `${troubled} to look at`,
    !mayChange && 'only a .reseller_admin may change them',
  ];
  return (
    <Card title="Devices" aside={aside.filter(Boolean).join(' · ')}>
      <ul class="records">
        {sorted.map((device) => (
          <DeviceEntry
            key={device.id}
            device={device}
            onAct={mayChange ? (act) => setAsked({ device, act }) : undefined}
          />
        ))}
      </ul>
      {asked && (
        <ActDialog
          {...asked}
          usualWeight={weights[weights.length >> 1] ?? DEFAULT_WEIGHT}
          onDone={onDone}
          onClose={() => setAsked(undefined)}
        />
      )}
    </Card>
  );
}
