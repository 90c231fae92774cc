// The users that the viewer may see, each with its access keys.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { plural } from '#tracing/words';
import type { AccessKeyView, ChangeView, SecretView, UsersView, UserView } from '../../admin/views.js';
import { call, type Params, useLoaded } from '../api.js';
import { GROUP_TITLES, NewKey, NewUser, Secret } from '../components/admin/credentials.js';
import { Unconfirmed } from '../components/admin/unconfirmed.js';
import { Badge, byName, dateTime, Empty, Pending, Stale, type Tone } from '../components/common.js';
import { Confirm } from '../components/dialog.js';

const REFRESH_MS = 5000;
const MAX_SHOWN_USERS = 50;
const KEY_TONES: Record<AccessKeyView['state'], Tone> = {
  active: 'good',
  disabled: 'warn',
  expired: 'plain',
};

/** A change that needs nothing but the user's consent. */
interface Question {
  title: string;
  text: string;
  submit: string;
  danger?: boolean;
  request: [method: string, path: string, params: Params];
}

type Opened = { newUser: true } | { newKeyOf: string } | Question;
type Open = (dialog: Opened) => void;

function KeyRow({ item, open }: { item: AccessKeyView; open: Open }): VNode {
  const { id, comment, state, expires, created, policy, isInUse } = item;
  const actions: Question[] = [
    state === 'active' && {
      title: `Disable ${id}?`,
      text: 'Its requests, tokens and signed links are refused from now on. You can enable it again.',
      submit: 'Disable',
      request: ['POST', 'key/disable', { id }] as Question['request'],
    },
    state === 'disabled' && {
      title: `Enable ${id}?`,
      text: 'Whoever has its secret can use it again.',
      submit: 'Enable',
      request: ['POST', 'key/enable', { id }] as Question['request'],
    },
    {
      title: `Remove ${id}?`,
      text: 'Its requests, tokens and signed links are refused for good.',
      submit: 'Remove',
      danger: true,
      request: ['DELETE', 'key', { id }] as Question['request'],
    },
  ].filter((action) => action !== false);
  return (
    <li class="record" aria-label={id}>
      <div>
        <p>
          <code>{id}</code> <Badge tone={KEY_TONES[state]}>{state}</Badge> <bdi>{comment}</bdi>
        </p>
        <p class="faint advice">
          Made {dateTime(Date.parse(created))} ·{' '}
          {expires
            ? `${state === 'expired' ? 'expired' : 'expires'} ${dateTime(Date.parse(expires))}`
            : 'never expires'}
          {!policy && ' · all the rights of its user'}
        </p>
        {policy && (
          <details>
            <summary>Limited by a policy</summary>
            <pre class="source">{JSON.stringify(policy, null, 2)}</pre>
          </details>
        )}
      </div>
      <div class="row">
        {isInUse ? (
          <span class="faint">You have signed in with it</span>
        ) : (
          actions.map((action) => (
            <button key={action.submit} onClick={() => open(action)}>
              {action.submit}
            </button>
          ))
        )}
      </div>
    </li>
  );
}

function UserCard({
  user: { name, groups, keys, refusal, isViewer },
  open,
}: {
  user: UserView;
  open: Open;
}): VNode {
  const rotate: Question = {
    title: `Give ${name} a new key of its own?`,
    text: 'The old key and its tokens stop working at once. Its access keys stay.',
    submit: 'Replace',
    danger: true,
    request: ['POST', 'user/rotate', { name }],
  };
  const remove: Question = {
    title: `Remove ${name}?`,
    text: `It is removed with its ${plural(keys.length, 'access key')}. The objects of its account stay.`,
    submit: 'Remove',
    danger: true,
    request: ['DELETE', 'user', { name }],
  };
  return (
    <section class="card" aria-label={name}>
      <div class="record">
        <div>
          <h2>
            <bdi>{name}</bdi> {isViewer && <Badge tone="busy">you</Badge>}
          </h2>
          <p class="faint advice">
            {groups.map((group) => GROUP_TITLES[group] ?? `Group ${group}`).join(' · ') ||
              'May do only what ACLs and bucket policies allow'}
          </p>
          {refusal && <p class="faint advice">{refusal}</p>}
        </div>
        {!refusal && (
          <div class="row">
            <button onClick={() => open({ newKeyOf: name })}>Add a key</button>
            {!isViewer && <button onClick={() => open(rotate)}>Rotate its key</button>}
            {!isViewer && <button onClick={() => open(remove)}>Remove user</button>}
          </div>
        )}
      </div>
      {keys.length > 0 && (
        <ul class="records">
          {keys.map((key) => (
            <KeyRow key={key.id} item={key} open={open} />
          ))}
        </ul>
      )}
    </section>
  );
}

export function UsersPage(): VNode {
  const loaded = useLoaded<UsersView>('users', {}, REFRESH_MS);
  const [opened, setOpened] = useState<Opened>();
  const [change, setChange] = useState<ChangeView>();
  const [made, setMade] = useState<SecretView>();
  const [search, setSearch] = useState('');
  const { data: view } = loaded;
  if (!view) return <Pending loaded={loaded} />;

  const onDone = (outcome: ChangeView | SecretView): void => {
    setChange({ unconfirmed: outcome.unconfirmed });
    if ('secret' in outcome) setMade(outcome);
    loaded.reload();
  };
  const dialog = { onMade: onDone, onClose: () => setOpened(undefined) };
  const wanted = search.trim().toLowerCase();
  const found = view.users
    .filter(({ name, keys }) =>
      [name, ...keys.flatMap(({ id, comment }) => [id, comment])].some((text) =>
        text.toLowerCase().includes(wanted),
      ),
    )
    .sort((a, b) => byName(a.name, b.name));
  return (
    <>
      <div class="heading">
        <div>
          <h1>Users and access keys</h1>
          <p class="faint">
            {plural(view.users.length, 'user')}{' '}
            {view.isReseller ? 'in all accounts' : `in the account ${view.account}`}
          </p>
        </div>
        <div class="row fit">
          <input
            type="search"
            aria-label="Find a user or a key"
            placeholder="Find a user or a key"
            value={search}
            onInput={({ currentTarget }) => setSearch(currentTarget.value)}
          />
          {view.isReseller && (
            <button class="primary" onClick={() => setOpened({ newUser: true })}>
              Add a user
            </button>
          )}
        </div>
      </div>
      <Stale loaded={loaded} />
      <Unconfirmed change={change} />
      {found.slice(0, MAX_SHOWN_USERS).map((user) => (
        <UserCard key={user.name} user={user} open={setOpened} />
      ))}
      {found.length === 0 && <Empty title="No user or key matches" />}
      {found.length > MAX_SHOWN_USERS && (
        <p class="faint">{plural(found.length - MAX_SHOWN_USERS, 'more user')}. Search to see them.</p>
      )}
      {opened && 'newUser' in opened && <NewUser view={view} {...dialog} />}
      {opened && 'newKeyOf' in opened && <NewKey user={opened.newKeyOf} {...dialog} />}
      {opened && 'request' in opened && (
        <Confirm
          title={opened.title}
          submit={opened.submit}
          danger={opened.danger}
          onSubmit={async () => onDone(await call(...opened.request))}
          onClose={dialog.onClose}
        >
          <p>{opened.text}</p>
        </Confirm>
      )}
      {made && !opened && <Secret made={made} onClose={() => setMade(undefined)} />}
    </>
  );
}
