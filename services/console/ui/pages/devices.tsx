// The store's devices and processes, and the progress of its moves, migrations and audits.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { formatBytes, formatMs, plural } from '#tracing/words';
import type { ChangeView, DevicesView } from '../../admin/views.js';
import { useLoaded } from '../api.js';
import { DeviceList } from '../components/admin/device-list.js';
import { Unconfirmed } from '../components/admin/unconfirmed.js';
import { Badge, byName, Card, Meter, Pending, Problem, Prose, Stale } from '../components/common.js';
import { linkTo } from '../route.js';

type Props = { view: DevicesView };

const REFRESH_MS = 1000;
const PASS_TITLES: Record<string, string> = {
  scrub: 'Scrub',
  rows: 'Check of listings',
  relist: 'Relisting',
};
const seconds = (ms: number): string =>
  formatMs(Math.max(1, Math.round(ms / 1000)) * 1000).replace('.00', '');

function Progress({ title, done, detail }: { title: string; done: number; detail?: string }): VNode {
  return (
    <li class="progress">
      <p>
        <bdi>{title}</bdi> <span class="faint">{Math.floor(100 * done)}%</span>
      </p>
      <Meter fraction={Math.max(0.02, done)} />
      {detail && <p class="faint advice">{detail}</p>}
    </li>
  );
}

function Moves({ view: { moves, devices } }: Props): VNode {
  const { repair, mostLeft, home, isRebalancing } = moves;
  const { left, secondsToGo, bytesPerSecond, reconstructors, lastFailure } = repair;
  const down = devices.filter(({ state }) => state === 'down');
  const waiting =
    down.length > 0 ? `Waiting for ${plural(down.length, 'device')}.` : 'Checking what the devices hold.';
  const pace =
    secondsToGo === null
      ? ''
      : `${formatBytes(bytesPerSecond)}/s, about ${seconds(secondsToGo * 1000)} to go`;
  return (
    <Card title="Moves" aside={isRebalancing && 'The rings are changing, a step at a time'}>
      {left > 0 ? (
        <ul>
          <Progress
            title={`${plural(left, 'object')} to move or repair`}
            done={1 - left / mostLeft}
            detail={pace}
          />
        </ul>
      ) : (
        <p class="faint">
          {!home
            ? waiting
            : isRebalancing
              ? 'This step is done, and the next is about to begin.'
              : 'Nothing is moving.'}
        </p>
      )}
      <Problem
        tone="warn"
        text={reconstructors === 0 ? 'No reconstructor answers, so nothing can move.' : lastFailure}
      />
    </Card>
  );
}

function Migrations({ view: { migrations } }: Props): VNode {
  const { own = [], others = 0 } = migrations ?? {};
  return (
    <Card title="Migrations">
      {!migrations && (
        <Problem tone="warn" text="Not known: the reconstructors, which run them, do not all answer." />
      )}
      {own.length > 0 && (
        <ul class="running">
          {own.map(
            ({ bucket: { account, container }, kind, policy, done, doing, objects, bytes, obstacle }) => (
              <Progress
                key={`${account}/${container} ${kind}`}
                title={`${account}/${container}${kind === 'objects' ? '' : ` (${kind})`}${policy ? ` to ${policy}` : ''}`}
                done={done}
                detail={`${plural(objects, 'object')} copied (${formatBytes(bytes)}), ${obstacle ? `waiting: ${obstacle}` : doing}`}
              />
            ),
          )}
        </ul>
      )}
      {others > 0 && <p class="faint">{plural(others, 'migration')} in other accounts.</p>}
      {migrations && own.length + others === 0 && (
        <p class="faint">
          <Prose text="None is running. `apus migrate` moves a bucket to another storage policy." />
        </p>
      )}
    </Card>
  );
}

function Audits({ view: { audits, devices } }: Props): VNode {
  const { auditors, silent, isPaused, running } = audits;
  const passes = running
    .map(({ device, pass, done }) => {
      const label = devices.find(({ id }) => id === device)?.label ?? device;
      return { title: `${PASS_TITLES[pass] ?? pass} of ${label}`, done };
    })
    .sort((a, b) => byName(a.title, b.title));
  const trouble =
    (auditors === 0 && 'No auditor runs, so nothing looks for damage.') ||
    (isPaused && 'Audits are paused, since a rate of `apus tune` is 0.') ||
    (silent > 0 && `${plural(silent, 'auditor')} did not answer.`);
  const scrubbed = devices.filter(({ audited }) => audited?.scrub).length;
  return (
    <Card
      title="Audits"
      aside={<a href={linkTo('traces', { machine: 'audit' })}>{plural(auditors, 'auditor')}</a>}
    >
      <Problem tone="warn" text={trouble || null} />
      {passes.length > 0 && (
        <ul class="running" tabIndex={0} aria-label="Running audits">
          {passes.map((pass) => (
            <Progress key={pass.title} {...pass} />
          ))}
        </ul>
      )}
      <p class="faint">
        {passes.length === 0 && !trouble && 'No pass is running. '}
        {scrubbed} of {plural(devices.length, 'device')} report a finished scrub.
      </p>
    </Card>
  );
}

function Processes({ view: { processes, featureLevel, settingsVersion, upgradeNotes, at } }: Props): VNode {
  const sorted = processes.toSorted(
    (a, b) => a.roles.join().localeCompare(b.roles.join()) || a.host.localeCompare(b.host) || a.pid - b.pid,
  );
  return (
    <Card
      title="Processes"
      aside={`${plural(processes.length, 'process', 'processes')} · feature level ${featureLevel} · settings version ${settingsVersion}`}
    >
      {upgradeNotes.map((note) => (
        <p key={note} class="notice plain">
          <Prose text={note} />
        </p>
      ))}
      <ul class="processes">
        {sorted.map((process) => {
          const { roles, host, pid, startedAt, version, isTooOld } = process;
          return (
            <li key={`${host} ${pid}`}>
              <strong>
                {roles.join(', ')} {isTooOld && <Badge tone="bad">too old</Badge>}
                {!isTooOld && process.settingsVersion < settingsVersion && (
                  <Badge tone="warn">old settings</Badge>
                )}
              </strong>
              <span class="faint" title={host}>
                {`Apus ${version} · `}
                {startedAt !== null && `up ${seconds(at - startedAt)} · `}
                pid {pid} · {host}
              </span>
            </li>
          );
        })}
      </ul>
    </Card>
  );
}

export function DevicesPage(): VNode {
  const loaded = useLoaded<DevicesView>('devices', {}, REFRESH_MS);
  const [change, setChange] = useState<Partial<ChangeView>>();
  const { data: view, stale } = loaded;
  if (!view) return <Pending loaded={loaded} />;
  const onDone = (outcome: Partial<ChangeView>): void => {
    setChange(outcome);
    loaded.reload();
  };
  return (
    <>
      <div class="heading">
        <div>
          <h1>Devices and processes</h1>
          {!stale && !view.isDeaf && <p class="faint">{view.summary}</p>}
        </div>
      </div>
      <Stale loaded={loaded} />
      <Unconfirmed change={change} />
      {view.isDeaf ? (
        <Problem text={view.summary} />
      ) : (
        <div class={`stack ${stale ? 'outdated' : ''}`}>
          <div class="thirds">
            <Moves view={view} />
            <Migrations view={view} />
            <Audits view={view} />
          </div>
          <DeviceList view={view} onDone={onDone} />
          <Processes view={view} />
        </div>
      )}
    </>
  );
}
