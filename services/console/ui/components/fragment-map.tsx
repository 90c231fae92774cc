import type { VNode } from 'preact';
import { plural } from '#tracing/words';
import type { PlacementView } from '../../views.js';
import { Badge, Card, Facts, type Tone } from './common.js';

type Holder = PlacementView['devices'][number];

function verdictOf({ version, margin, devices }: PlacementView): { tone: Tone; text: string } {
  if (version === null || margin === null) {
    return devices.every(({ holding }) => holding)
      ? { tone: 'plain', text: 'There is no such object: no device holds a live version.' }
      : { tone: 'warn', text: 'No device that answered holds a live version.' };
  }
  if (margin < 0) return { tone: 'bad', text: 'Too few archives can be reached to read it now.' };
  const loss =
    margin === 0
      ? 'It can be read, but cannot lose another device.'
      : `It can lose ${margin > 1 ? 'any ' : ''}${plural(margin, 'device')} and still be read.`;
  const away = devices.filter((device) => device.primary && !isHome(device, version)).length;
  if (away === 0) return { tone: 'good', text: `Every archive is at home. ${loss}` };
  return {
    tone: margin === 0 ? 'bad' : 'warn',
    text: `${plural(away, 'archive is', 'archives are')} not at home. ${loss}`,
  };
}

const isHome = ({ holding, home }: Holder, current: string | null): boolean =>
  !!holding?.archives.some(({ version, index, durable }) => version === current && index === home && durable);

function Tile({
  device,
  placement: { version: current, dataFragments },
}: {
  device: Holder;
  placement: PlacementView;
}): VNode {
  const { name, host, region, primary, home, holding } = device;
  const kindOf = (index: number | null): string =>
    index === null ? 'copy' : index < (dataFragments ?? 0) ? 'data' : 'parity';
  const lacks =
    primary &&
    current !== null &&
    !holding?.archives.some(({ version, index }) => version === current && index === home);
  const marks = { tombstone: holding?.tombstone, metadata: holding?.meta, quarantined: holding?.lost };
  return (
    <li class={`holder ${primary ? '' : 'handoff'}`} data-device={name}>
      <header>
        <strong>{name}</strong>
        {primary ? (
          <span class="faint">
            r{region} · {host}
          </span>
        ) : (
          <Badge tone="warn">handoff</Badge>
        )}
      </header>
      {(lacks || !holding) && (
        <div class="archive absent">
          <b>{home === null ? '–' : `#${home}`}</b>
          <span>{holding ? 'missing' : 'no answer'}</span>
        </div>
      )}
      {!lacks && holding?.archives.length === 0 && <div class="archive other">no archive</div>}
      {holding?.archives.map(({ version, index, durable }) => (
        <div
          key={`${version} ${index}`}
          class={`archive ${kindOf(index)} ${version === current ? '' : 'other'}`}
          title={version}
        >
          <b>{index === null ? 'copy' : `#${index}`}</b>
          <span>
            {[index !== null && kindOf(index), durable ? 'durable' : 'uncommitted']
              .filter(Boolean)
              .join(' · ')}
          </span>
          <code>{version.slice(0, 16)}</code>
        </div>
      ))}
      {Object.entries(marks).map(
        ([kind, version]) =>
          version && (
            <div key={kind} class={`mark ${kind === 'quarantined' ? 'bad' : 'faint'}`} title={version}>
              {kind} <code>{version.slice(0, 16)}</code>
            </div>
          ),
      )}
    </li>
  );
}

export function FragmentMap({ placement }: { placement: PlacementView }): VNode {
  const { policy, scheme, partition, hash, version, margin, devices } = placement;
  const { tone, text } = verdictOf(placement);
  return (
    <>
      <section class={`verdict small ${tone}`} aria-label="Safety">
        <h2>{text}</h2>
      </section>
      <Card title="Archives by device" aside={`Policy ${policy} (${scheme})`}>
        <ul class="holders">
          {devices.map((device) => (
            <Tile key={device.id} device={device} placement={placement} />
          ))}
        </ul>
        <Facts
          facts={{
            Margin: margin ?? '–',
            Partition: partition,
            Version: <code>{version ?? '–'}</code>,
            Hash: <code>{hash}</code>,
          }}
        />
      </Card>
    </>
  );
}
