// The dialogs that make a user or an access key, and the one that shows the new secret.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Preset } from '#auth';
import type { SecretView, UsersView } from '../../../admin/views.js';
import { call } from '../../api.js';
import { Problem } from '../common.js';
import { Confirm, Dialog } from '../dialog.js';
import { Field, useAction } from '../forms.js';
import { Check, SelectField, TextArea, TextField, withMember } from './controls.js';

interface MakerProps {
  onMade: (made: SecretView) => void;
  onClose: () => void;
}

export const GROUP_TITLES: Record<string, string> = {
  '.admin': 'Admin of the account',
  '.reseller_admin': 'Admin of all accounts and devices',
  '.reseller_reader': 'Reader of all accounts',
  '.metrics': 'Reader of the metrics',
};

export function NewUser({ view, onMade, onClose }: MakerProps & { view: UsersView }): VNode {
  const [account, setAccount] = useState(view.account);
  const [user, setUser] = useState('');
  const [groups, setGroups] = useState<string[]>([]);
  const [others, setOthers] = useState('');
  const add = async (): Promise<void> => {
    const all = [...new Set([...groups, ...others.split(/[\s,]+/).filter(Boolean)])];
    onMade(await call('POST', 'user', {}, JSON.stringify({ account, user, groups: all })));
  };
  return (
    <Confirm title="Add a user" submit="Add" onSubmit={add} onClose={onClose}>
      <TextField required label="Account" value={account} onChange={setAccount} />
      <TextField
        required
        label="User"
        hint={`It signs in as ${account}:${user || 'USER'}.`}
        value={user}
        onChange={setUser}
      />
      <div class="checks" role="group" aria-label="Groups">
        {view.groups.map((group) => (
          <Check
            key={group}
            label={GROUP_TITLES[group] ?? group}
            hint={group}
            value={groups.includes(group)}
            onChange={(isIn) => setGroups(withMember(groups, group, isIn))}
          />
        ))}
      </div>
      <TextField
        label="Other groups"
        hint="Separate them with commas. A user who is no admin may do only what ACLs and bucket policies allow it."
        value={others}
        onChange={setOthers}
      />
    </Confirm>
  );
}

interface Grant {
  preset: Preset;
  place: string;
}

const PRESET_TITLES: Record<Preset, string> = {
  'read-only': 'Read only',
  'append-only': 'Read and add, but not overwrite',
  'read-write': 'Read, write and delete',
};
const FIRST_GRANT: Grant = { preset: 'read-only', place: '' };

function Grants({ grants, onChange }: { grants: Grant[]; onChange: (grants: Grant[]) => void }): VNode {
  return (
    <div class="form inset">
      {grants.map((grant, at) => (
        <div key={at} class="fields">
          <SelectField
            label="May"
            value={grant.preset}
            options={PRESET_TITLES}
            onChange={(preset) => onChange(grants.with(at, { ...grant, preset }))}
          />
          <TextField
            required
            label="In"
            placeholder="bucket, bucket/prefix or *"
            value={grant.place}
            onChange={(place) => onChange(grants.with(at, { ...grant, place }))}
          />
        </div>
      ))}
      <div class="row">
        <button type="button" onClick={() => onChange([...grants, FIRST_GRANT])}>
          Add a place
        </button>
        {grants.length > 1 && (
          <button type="button" onClick={() => onChange(grants.slice(0, -1))}>
            Remove the last
          </button>
        )}
      </div>
    </div>
  );
}

export function NewKey({ user, onMade, onClose }: MakerProps & { user: string }): VNode {
  const [kind, setKind] = useState<'grants' | 'policy' | 'all'>('grants');
  const [grants, setGrants] = useState([FIRST_GRANT]);
  const [policy, setPolicy] = useState('');
  const [comment, setComment] = useState('');
  const [expires, setExpires] = useState('');
  const add = async (): Promise<void> => {
    const places = grants.map((grant) => ({ ...grant, place: grant.place.trim() }));
    const rights = { grants: { grants: places }, policy: { policy }, all: 'all' }[kind];
    const body = JSON.stringify({ comment, expires: expires.trim() || 'never', rights });
    onMade(await call('POST', 'key', { name: user }, body));
  };
  return (
    <Confirm title={`Add a key for ${user}`} submit="Add" onSubmit={add} onClose={onClose}>
      <TextField label="What it is for" value={comment} onChange={setComment} />
      <SelectField
        label="Rights"
        hint="A key never has more rights than its user."
        value={kind}
        onChange={setKind}
        options={{
          grants: 'Common rights in chosen buckets',
          policy: 'A policy of my own',
          all: 'All the rights of the user',
        }}
      />
      {kind === 'grants' && <Grants grants={grants} onChange={setGrants} />}
      {kind === 'policy' && (
        <TextArea required label="The policy as JSON" rows={8} value={policy} onChange={setPolicy} />
      )}
      <TextField
        label="Expires"
        placeholder="Never"
        hint="A duration such as 90d, or a date such as 2030-01-31."
        value={expires}
        onChange={setExpires}
      />
    </Confirm>
  );
}

function Copyable({ label, text }: { label: string; text: string }): VNode {
  const [isCopied, setCopied] = useState(false);
  const { error, run } = useAction();
  const copy = async (): Promise<void> => {
    if (!isSecureContext)
      throw new Error('The browser copies only over HTTPS. Select the text, and copy it yourself.');
    await navigator.clipboard.writeText(text);
    setCopied(true);
  };
  return (
    <Field label={label} error={error}>
      {(control) => (
        <div class="row">
          <input
            {...control}
            class="source grow"
            readOnly
            value={text}
            onFocus={({ currentTarget }) => currentTarget.select()}
          />
          <button type="button" onClick={() => void run(copy)}>
            {isCopied ? 'Copied' : 'Copy'}
          </button>
        </div>
      )}
    </Field>
  );
}

export function Secret({ made: { id, secret }, onClose }: { made: SecretView; onClose: () => void }): VNode {
  return (
    <Dialog title="Copy the secret now" onClose={onClose}>
      <div class="form">
        <Problem tone="warn" text="It is not shown again." />
        <Copyable label={id.includes(':') ? 'User' : 'Access key id'} text={id} />
        <Copyable label="Secret" text={secret} />
        <div class="row buttons">
          <button class="primary" onClick={onClose}>
            Done
          </button>
        </div>
      </div>
    </Dialog>
  );
}
