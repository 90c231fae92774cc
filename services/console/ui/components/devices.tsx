import type { VNode } from 'preact';
import { formatBytes, plural } from '#tracing/words';
import type { DeviceView } from '../../views.js';
import { linkTo } from '../route.js';
import { Badge, byName, Card, count, Meter, type Tone } from './common.js';

type Props = { devices: readonly DeviceView[] };

/** With more devices than this, each gets a small tile. */
const ROOMY_DEVICES = 24;
const NEARLY_FULL = 0.9;

export function fullness({ totalBytes, freeBytes }: Pick<DeviceView, 'totalBytes' | 'freeBytes'>): {
  fraction: number;
  tone: Tone;
} {
  const fraction = totalBytes && 1 - freeBytes / totalBytes;
  return { fraction, tone: fraction > NEARLY_FULL ? 'bad' : 'plain' };
}

export function statusOf(device: DeviceView): { tone: Tone; word: string; detail: string } {
  const { state, fault, problem, stalled, safeToPull, lacking, misplaced, weight } = device;
  if (state === 'down' || fault) return { tone: 'bad', word: fault ?? 'down', detail: problem ?? '' };
  if (stalled) return { tone: 'warn', word: 'slow', detail: 'a test write has not finished' };
  if (state === 'filling')
    return { tone: 'warn', word: 'filling', detail: 'a fresh disk, which repair is filling' };
  if (state === 'late') return { tone: 'warn', word: 'checking', detail: 'back after a long absence' };
  if (safeToPull) return { tone: 'plain', word: 'drained', detail: 'safe to pull' };
  if (weight === 0) return { tone: 'busy', word: 'draining', detail: 'its data is moving to the others' };
  if (fullness(device).fraction > NEARLY_FULL)
    return { tone: 'warn', word: 'nearly full', detail: `${formatBytes(device.freeBytes)} free` };
  return { tone: lacking || misplaced ? 'busy' : 'good', word: 'up', detail: '' };
}

function groups<K extends 'region' | 'host'>(
  devices: readonly DeviceView[],
  key: K,
): [DeviceView[K], DeviceView[]][] {
  const values = [...new Set(devices.map((device) => device[key]))].sort((a, b) =>
    byName(String(a), String(b)),
  );
  return values.map((value) => [value, devices.filter((device) => device[key] === value)]);
}

function Tile({ device }: { device: DeviceView }): VNode {
  const { id, name, state, freeBytes, lacking, misplaced } = device;
  const { tone, word, detail } = statusOf(device);
  const work = lacking ? `lacks ${count(lacking)}` : misplaced ? `${count(misplaced)} to move` : '';
  const room = state === 'down' ? '' : `${formatBytes(freeBytes)} free`;
  return (
    <li
      class={`device ${tone}`}
      data-device={name}
      data-state={state}
      title={[id, word, detail, work, room].filter(Boolean).join('\n')}
    >
      <strong>{name}</strong>
      <span class="word">{word}</span>
      <Meter {...fullness(state === 'down' ? { totalBytes: 0, freeBytes: 0 } : device)} />
      <span class="room">{work || room || 'no answer'}</span>
    </li>
  );
}

const TILE_COLOURS: Partial<Record<Tone, string>> = {
  good: 'up',
  busy: 'moving objects',
  warn: 'filling, checking, slow or nearly full',
  bad: 'down, full, read-only or failing',
};

/** Explains the colours of small tiles, which have no room for words. */
function Legend(): VNode {
  return (
    <p class="legend dense row">
      {Object.entries(TILE_COLOURS).map(([tone, meaning]) => (
        <span key={tone} class={`device ${tone}`}>
          <strong>{meaning}</strong>
        </span>
      ))}
      The line under a name shows how full the disk is.
    </p>
  );
}

export function DeviceMap({ devices }: Props): VNode {
  const up = devices.filter(({ state, fault }) => state !== 'down' && !fault).length;
  const isDense = devices.length > ROOMY_DEVICES;
  return (
    <Card title="Devices" aside={<a href={linkTo('devices')}>{`${up} of ${devices.length} are up`}</a>}>
      {groups(devices, 'region').map(([region, inRegion]) => (
        <div key={region} class={`region ${isDense ? 'dense' : ''}`}>
          <h3>
            Region {region}{' '}
            <span class="faint">
              {plural(groups(inRegion, 'host').length, 'host')}, {plural(inRegion.length, 'device')}
            </span>
          </h3>
          <div class="hosts">
            {groups(inRegion, 'host').map(([host, onHost]) => (
              <div key={host} class="host">
                <p>
                  {host} <span class="faint">zone {onHost[0]?.zone}</span>
                </p>
                <ul>
                  {onHost
                    .toSorted((a, b) => byName(a.name, b.name))
                    .map((device) => (
                      <Tile key={device.id} device={device} />
                    ))}
                </ul>
              </div>
            ))}
          </div>
        </div>
      ))}
      {isDense && <Legend />}
    </Card>
  );
}

/** The devices that are not simply up, in words. */
export function Attention({ devices }: Props): VNode | null {
  const rows = devices.map((device) => ({ ...device, ...statusOf(device) })).filter(({ detail }) => detail);
  if (rows.length === 0) return null;
  return (
    <section class="card flush attention" aria-label="Devices that need attention">
      <table>
        <thead>
          <tr>
            <th>Device</th>
            <th class="extra">Host</th>
            <th>State</th>
            <th>Why</th>
            <th class="number extra">Objects lacking</th>
          </tr>
        </thead>
        <tbody>
          {rows.map(({ id, name, host, tone, word, detail, lacking }) => (
            <tr key={id}>
              <td>
                <a href={linkTo('devices')} title="What to do">
                  <strong>{name}</strong>
                </a>
              </td>
              <td class="faint extra">{host}</td>
              <td>
                <Badge tone={tone}>{word}</Badge>
              </td>
              <td class="name clipped" title={detail}>
                {detail}
              </td>
              <td class="number extra">{lacking === null ? '–' : count(lacking)}</td>
            </tr>
          ))}
        </tbody>
      </table>
    </section>
  );
}
