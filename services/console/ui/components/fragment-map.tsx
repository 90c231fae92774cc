import type { VNode } from 'preact';
import type { PlacementView } from '../../views.js';
import { Badge, Card, Facts } from './common.js';

type Holder = PlacementView['devices'][number];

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
  return (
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
  );
}
