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
} from '../components/common.js';
import { Attention, DeviceMap, fullness } from '../components/devices.js';
import { colourOf, idleRepair, objectNamed, objectsCounted } from '../health-words.js';
import { linkTo } from '../route.js';

type Props = { health: HealthView };

const REFRESH_MS = 750;

function marginRows({
  fullMargin,
  margins,
}: HealthView['policies'][number]): { margin: number; objects: number }[] {
  const usual = fullMargin > 3 ? [fullMargin] : Array.from({ length: fullMargin + 1 }, (_, margin) => margin);
  return [...new Set([...usual, ...margins.map(({ margin }) => margin)])]
    .sort((a, b) => b - a)
    .map((margin) => ({ margin, objects: margins.find((one) => one.margin === margin)?.objects ?? 0 }));
}

function Margins({ health }: Props): VNode {
  const { policies, objects: all, complete, uncheckedPartitions } = health;
  const shown = policies.filter(({ isDefault, margins }) => isDefault || margins.length > 0);
  return (
    <Card title="Objects by margin" aside={objectsCounted(health)}>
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
                <span class="number">{complete || objects > 0 ? count(objects) : '–'}</span>
              </div>
            ))}
          </div>
        ))}
      </div>
      {!complete && (
        <p class="warn advice">
          {uncheckedPartitions > 0 ? plural(uncheckedPartitions, 'partition') : 'Some partitions'} could not
          be checked, so objects may be missing here.
        </p>
      )}
    </Card>
  );
}

function Repair({ health }: Props): VNode {
  const { repair, mostLeft } = health;
  const { left, objectsPerSecond, bytesPerSecond, secondsToGo, reconstructors, lastFailure } = repair;
  const idle = left > 0 ? undefined : idleRepair(health);
  return (
    <Card
      title="Repair"
      aside={<a href={linkTo('traces', { machine: 'repair' })}>{plural(reconstructors, 'reconstructor')}</a>}
    >
      <p class={`figure ${idle?.colour ?? ''}`}>
        {idle?.headline ?? (
          <>
            {count(left)} <small>{left === 1 ? 'object' : 'objects'} left</small>
          </>
        )}
      </p>
      {idle?.why ? (
        <p class="faint advice">{idle.why}</p>
      ) : (
        <>
          <Meter fraction={idle ? 0 : Math.max(0.02, 1 - left / mostLeft)} />
          <Facts
            facts={{
              Objects: `${objectsPerSecond.toFixed(objectsPerSecond > 0 && objectsPerSecond < 10 ? 1 : 0)}/s`,
              Bytes: `${formatBytes(bytesPerSecond)}/s`,
              'Time to go': secondsToGo === null ? '–' : formatMs(secondsToGo * 1000).replace('.00', ''),
            }}
          />
        </>
      )}
      <Problem
        tone="warn"
        text={reconstructors === 0 ? 'No reconstructor answers, so nothing is being repaired.' : lastFailure}
      />
    </Card>
  );
}

function Capacity({ health: { capacity } }: Props): VNode {
  const { totalBytes, freeBytes, fileSystems } = capacity;
  if (fileSystems === 0) {
    return (
      <Card title="Capacity">
        <p class="figure faint">Not known</p>
        <p class="faint advice">No device tells of its space.</p>
      </Card>
    );
  }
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
      <p class="faint">
        {gone
          ? 'Too few archives of these are left. If a replaced disk can still be read, put it back for a while. Otherwise upload them again, or delete them.'
          : 'These can be read again once a device that is down is back.'}
      </p>
      <ul class="names">
        {sorted.map(({ name, hash, partition }) => {
          const object = objectNamed(name ?? '');
          return (
            <li key={hash}>
              {object ? (
                <a href={linkTo('objects', object)} title={name ?? ''}>
                  {name}
                </a>
              ) : (
                <code title={name ?? undefined}>
                  {name?.replace('\0', '') ?? `${hash} in partition ${partition}`}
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

function Details({ health }: Props): VNode {
  return (
    <>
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
      <Placement health={health} />
    </>
  );
}

export function HealthPage(): VNode {
  const loaded = useLoaded<HealthView>('health', {}, REFRESH_MS);
  const { data: health, error, stale } = loaded;
  if (!health) return <Pending loaded={loaded} />;
  const colour = colourOf(health);
  return (
    <>
      <section class={`verdict ${stale && colour !== 'bad' ? 'warn' : colour}`} aria-label="Health">
        <h1 aria-live="polite">{stale ? `Unknown. ${error}` : health.summary}</h1>
        {!stale && (
          <p>
            <Prose text={health.details.join(' ')} />
          </p>
        )}
        {!health.isDeaf && (
          <p class="faint">
            {stale ? 'What is below was true' : 'Counted from what the devices held'} at{' '}
            {clockTime(health.at)}
          </p>
        )}
      </section>
      {!health.isDeaf && (
        <div class={`stack ${stale ? 'outdated' : ''}`}>
          <Details health={health} />
        </div>
      )}
    </>
  );
}
