import type { VNode } from 'preact';
import { formatBytes, formatMs, plural } from '#tracing/words';
import type { HealthView } from '../../views.js';
import { useLoaded } from '../api.js';
import {
  byName,
  Card,
  clockTime,
  count,
  Facts,
  Meter,
  Pending,
  Problem,
  Prose,
  type Tone,
} from '../components/common.js';
import { Attention, DeviceMap, fullness } from '../components/devices.js';
import { linkTo } from '../route.js';

type Props = { health: HealthView };

const REFRESH_MS = 750;
const TONES: Record<HealthView['state'], Tone> = {
  healthy: 'good',
  repairing: 'busy',
  unknown: 'warn',
  degraded: 'warn',
  unreadable: 'bad',
};

function marginRows({
  fullMargin,
  margins,
}: HealthView['policies'][number]): { margin: number; objects: number }[] {
  const usual = fullMargin > 3 ? [fullMargin] : Array.from({ length: fullMargin + 1 }, (_, margin) => margin);
  return [...new Set([...usual, ...margins.map(({ margin }) => margin)])]
    .sort((a, b) => b - a)
    .map((margin) => ({ margin, objects: margins.find((one) => one.margin === margin)?.objects ?? 0 }));
}

function Margins({ health: { policies, objects: all } }: Props): VNode {
  const shown = policies.filter(({ isDefault, margins }) => isDefault || margins.length > 0);
  return (
    <Card title="Objects by margin" aside={plural(all, 'object')}>
      <div class="policies">
        {shown.map((policy) => (
          <div key={policy.name} class="margins">
            <p class="faint">
              Policy {policy.name} ({policy.scheme})
            </p>
            {marginRows(policy).map(({ margin, objects }) => (
              <div key={margin} class={objects > 0 ? undefined : 'faint'}>
                <span>{margin < 0 ? 'Unreadable' : `Can lose ${margin || 'none'}`}</span>
                <Meter
                  fraction={objects && Math.max(0.02, objects / all)}
                  tone={margin >= policy.fullMargin ? 'good' : margin > 0 ? 'warn' : 'bad'}
                />
                <span class="number">{count(objects)}</span>
              </div>
            ))}
          </div>
        ))}
      </div>
    </Card>
  );
}

function Repair({ health: { repair, mostLeft, degraded, unreadable } }: Props): VNode {
  const { left, objectsPerSecond, bytesPerSecond, secondsToGo, reconstructors, lastFailure } = repair;
  const idle = degraded + unreadable > 0 ? 'Waiting for devices' : 'Nothing to do';
  return (
    <Card
      title="Repair"
      aside={<a href={linkTo('traces', { machine: 'repair' })}>{plural(reconstructors, 'reconstructor')}</a>}
    >
      <p class="figure">
        {left > 0 ? (
          <>
            {count(left)} <small>{left === 1 ? 'object' : 'objects'} left</small>
          </>
        ) : (
          idle
        )}
      </p>
      <Meter fraction={left > 0 ? Math.max(0.02, 1 - left / mostLeft) : 0} />
      <Facts
        facts={{
          Objects: `${objectsPerSecond.toFixed(objectsPerSecond > 0 && objectsPerSecond < 10 ? 1 : 0)}/s`,
          Bytes: `${formatBytes(bytesPerSecond)}/s`,
          'Time to go': secondsToGo === null ? '–' : formatMs(secondsToGo * 1000).replace('.00', ''),
        }}
      />
      <Problem
        tone="warn"
        text={reconstructors === 0 ? 'No reconstructor answers, so nothing is being repaired.' : lastFailure}
      />
    </Card>
  );
}

function Capacity({ health: { capacity } }: Props): VNode {
  const { totalBytes, freeBytes, fileSystems } = capacity;
  return (
    <Card title="Capacity" aside={plural(fileSystems, 'file system')}>
      <p class="figure">
        {formatBytes(freeBytes)} <small>free</small>
      </p>
      <Meter {...fullness(capacity)} />
      <Facts
        facts={{
          Used: formatBytes(totalBytes - freeBytes),
          'Raw size': formatBytes(totalBytes),
          Full: `${Math.round(100 * fullness(capacity).fraction)}%`,
        }}
      />
    </Card>
  );
}

const someOf = (shown: number, all: number): string =>
  shown < all ? `${shown} of ${count(all)}` : plural(all, 'object');

function Unreadable({ health, gone }: Props & { gone: boolean }): VNode | null {
  const all = gone ? health.gone : health.unreadable - health.gone;
  if (all === 0) return null;
  const sorted = health.unreadableObjects
    .filter((object) => object.gone === gone)
    .sort((a, b) => byName(a.name ?? '', b.name ?? ''));
  return (
    <Card title={gone ? 'Gone for good' : 'Cannot be read now'} aside={someOf(sorted.length, all)}>
      <ul class="names">
        {sorted.map(({ name, hash, partition }) => {
          const [, account, container, object] = /^([^/]+)\/([^/]+)\/(.+)$/s.exec(name ?? '') ?? [];
          return (
            <li key={hash}>
              {object ? (
                <a href={linkTo('objects', { account, container, object })} title={name ?? ''}>
                  {name}
                </a>
              ) : (
                <code>
                  {hash} in partition {partition}
                </code>
              )}
            </li>
          );
        })}
      </ul>
    </Card>
  );
}

function Lost({ health: { lost } }: Props): VNode | null {
  if (!lost?.count) return null;
  const { names } = lost;
  return (
    <Card title="Lost" aside={someOf(names.length, lost.count)}>
      <p class="faint">
        <Prose text="No archive of these is left. `apus audit --lost` says more, and `apus audit --forget-lost` clears the list." />
      </p>
      <ul class="names">
        {names.map((name) => (
          <li key={name} title={name}>
            {name}
          </li>
        ))}
      </ul>
    </Card>
  );
}

function Processes({ health: { processes, featureLevel, at } }: Props): VNode {
  const sorted = processes.toSorted(
    (a, b) => a.roles.join().localeCompare(b.roles.join()) || a.host.localeCompare(b.host) || a.pid - b.pid,
  );
  return (
    <Card
      title="Actors"
      aside={`${plural(processes.length, 'process', 'processes')} · feature level ${featureLevel}`}
    >
      <ul class="processes">
        {sorted.map(({ roles, host, pid, startedAt, version }) => (
          <li key={`${host} ${pid}`}>
            <strong title={roles.join(', ')}>{roles.join(', ')}</strong>
            <span class="faint" title={host}>
              {`Apus ${version} · `}
              {startedAt !== null &&
                `up ${formatMs(Math.max(1, Math.round((at - startedAt) / 1000)) * 1000).replace('.00', '')} · `}
              pid {pid} · {host}
            </span>
          </li>
        ))}
      </ul>
    </Card>
  );
}

function Placement({ health: { warnings } }: Props): VNode | null {
  if (warnings.length === 0) return null;
  return (
    <Card title="Notes on placement">
      <ul class="advice faint">
        {warnings.map((text) => (
          <li key={text}>{text}.</li>
        ))}
      </ul>
    </Card>
  );
}

export function HealthPage(): VNode {
  const loaded = useLoaded<HealthView>('health', {}, REFRESH_MS);
  const { data: health, error } = loaded;
  if (!health) return <Pending loaded={loaded} />;
  const tone = health.readable && health.writable ? TONES[health.state] : 'bad';
  return (
    <>
      <section class={`verdict ${error ? 'plain' : tone}`} aria-label="Health">
        <h1 aria-live="polite">{error ? `Unknown. ${error}` : health.summary}</h1>
        {!error && (
          <p>
            <Prose text={health.details.join(' ')} />
          </p>
        )}
        <p class="faint">
          {error ? 'What is below was' : 'Counted from what the devices'} {error ? 'true' : 'held'} at{' '}
          {clockTime(health.at)}
        </p>
      </section>
      <div class="thirds">
        <Margins health={health} />
        <Repair health={health} />
        <Capacity health={health} />
      </div>
      <Unreadable health={health} gone={false} />
      <Unreadable health={health} gone />
      <Lost health={health} />
      <DeviceMap devices={health.devices} />
      <Attention devices={health.devices} />
      <Processes health={health} />
      <Placement health={health} />
    </>
  );
}
