// Who may reach a bucket: the mark of public access, the policy's form, and the public access block.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { PublicAccessBlock } from '#auth';
import type { PublicOpening } from '#gateway';
import type { PolicyGrant } from '../../../buckets/policy-draft.js';
import type { PolicyDraftView } from '../../../buckets/views.js';
import { call, type Params } from '../../api.js';
import { Check, SelectField, TextArea, TextField } from '../admin/controls.js';
import { Badge, Problem, type Tone } from '../common.js';
import { useAction } from '../forms.js';
import { type BucketProps, SettingCard, type Warning } from './setting-card.js';

type Openings = readonly PublicOpening[] | null;

const OPENED_BY: Record<PublicOpening['by'], string> = {
  policy: 'Its policy allows something to everyone.',
  acl: 'Its S3 ACL has a grant to everyone, or to every user.',
  'swift-acl': 'Its Swift ACL (X-Container-Read) lets in readers who have not signed in.',
  'object-acls': 'Some of its objects have an ACL of their own, which may be public.',
};

function exposureOf(openings: Openings): { tone: Tone; word: string } {
  if (!openings) return { tone: 'warn', word: 'Access not known' };
  const open = openings.filter(({ isBlocked }) => !isBlocked);
  if (open.some(({ by }) => by !== 'object-acls')) return { tone: 'bad', word: 'Public' };
  return open.length > 0
    ? { tone: 'warn', word: 'Objects may be public' }
    : { tone: 'plain', word: 'Not public' };
}

export function ExposureBadge({ openings }: { openings: Openings }): VNode {
  const { tone, word } = exposureOf(openings);
  return <Badge tone={tone}>{word}</Badge>;
}

export function Exposure({ openings }: { openings: Openings }): VNode {
  const { tone, word } = exposureOf(openings);
  return (
    <section class={`verdict small ${tone}`} aria-label="Public access">
      <h2>{word}</h2>
      {!openings && <p>You may not see whether this bucket is public.</p>}
      {openings?.length === 0 && (
        <p>Only those whom its account, policy or ACLs name can reach it, and whoever has a signed link.</p>
      )}
      {openings?.map(({ by, isBlocked }) => (
        <p key={by}>
          {OPENED_BY[by]} {isBlocked && 'The block of public access takes that away.'}
        </p>
      ))}
    </section>
  );
}

const draftPolicy = (name: Params, text: string, grant?: PolicyGrant): Promise<PolicyDraftView> =>
  call('POST', 'bucket/policy-draft', name, JSON.stringify({ text, grant }));

function GrantAdder({
  name,
  text,
  edit,
}: {
  name: Params;
  text: string;
  edit: (text: string) => void;
}): VNode {
  const [audience, setAudience] = useState<'named' | 'everyone'>('named');
  const [grant, setGrant] = useState<PolicyGrant>({ who: '', access: 'read', prefix: '' });
  const { error, busy, run } = useAction();
  const add = async (): Promise<void> => {
    const who = audience === 'everyone' ? '*' : grant.who;
    if (!who.trim()) throw new Error('Name an account, or a user as ACCOUNT:USER.');
    edit((await draftPolicy(name, text, { ...grant, who })).text);
  };
  return (
    <div
      class="form inset"
      onKeyDown={(event) => {
        // Enter in one of these fields would save the policy without the grant.
        if (event.key !== 'Enter' || !(event.target instanceof HTMLInputElement)) return;
        event.preventDefault();
        void run(add);
      }}
    >
      <div class="fields">
        <SelectField
          label="Allow"
          value={audience}
          onChange={setAudience}
          options={{ named: 'An account or a user', everyone: 'Everyone (public)' }}
        />
        {audience === 'named' && (
          <TextField
            label="Account or user"
            placeholder="shop or shop:ann"
            value={grant.who}
            onChange={(who) => setGrant({ ...grant, who })}
          />
        )}
        <SelectField
          label="To"
          value={grant.access}
          onChange={(access) => setGrant({ ...grant, access })}
          options={{ read: 'Read objects', list: 'Read and list', write: 'Read, list, write and delete' }}
        />
        <TextField
          label="Under the prefix"
          placeholder="All objects"
          value={grant.prefix}
          onChange={(prefix) => setGrant({ ...grant, prefix })}
        />
      </div>
      <Problem text={error} />
      <div class="row">
        <button type="button" aria-disabled={busy} onClick={() => void run(add)}>
          Add to the policy
        </button>
      </div>
    </div>
  );
}

export function PolicyCard(props: BucketProps): VNode {
  const warningOf = async (text: string): Promise<Warning | undefined> => {
    if (!text.trim() || !(await draftPolicy(props.name, text)).isPublic) return undefined;
    return {
      title: 'This policy is public',
      text: 'Anyone who can reach the store may do what it allows, without signing in.',
      submit: 'Make it public',
    };
  };
  return (
    <SettingCard
      {...props}
      setting="policy"
      title="Policy"
      draftOf={(text) => text ?? ''}
      valueOf={(text) => (text.trim() ? text : null)}
      warningOf={warningOf}
    >
      {(text, edit) => (
        <>
          <GrantAdder name={props.name} text={text} edit={edit} />
          <TextArea
            label="The policy as JSON"
            hint="It is in AWS's policy language. Save it empty to remove it."
            rows={Math.min(18, Math.max(3, text.split('\n').length))}
            value={text}
            onChange={edit}
          />
        </>
      )}
    </SettingCard>
  );
}

const FLAGS: Record<keyof PublicAccessBlock, string> = {
  BlockPublicPolicy: 'Refuse a new public policy',
  RestrictPublicBuckets: 'Keep outsiders out despite a public policy',
  BlockPublicAcls: 'Refuse new public ACLs',
  IgnorePublicAcls: 'Ignore the public ACLs that exist',
};
const FLAG_NAMES = Object.keys(FLAGS) as (keyof PublicAccessBlock)[];
const NO_BLOCK: PublicAccessBlock = {
  BlockPublicAcls: false,
  IgnorePublicAcls: false,
  BlockPublicPolicy: false,
  RestrictPublicBuckets: false,
};

export function BlockCard(props: BucketProps): VNode {
  const view = props.bucket.settings['public-access-block'];
  const warningOf = (block: PublicAccessBlock): Warning | undefined => {
    const held = props.bucket.openings?.filter(({ isBlocked }) => isBlocked) ?? [];
    const before = view.state === 'shown' ? view.value : null;
    const isLifted = (['IgnorePublicAcls', 'RestrictPublicBuckets'] as const).some(
      (flag) => before?.[flag] && !block[flag],
    );
    if (!isLifted || held.length === 0) return undefined;
    return {
      title: 'This may make the bucket public',
      text: held.map(({ by }) => OPENED_BY[by]).join(' '),
      submit: 'Lift the block',
    };
  };
  return (
    <SettingCard
      {...props}
      setting="public-access-block"
      title="Block public access"
      draftOf={(block) => block ?? NO_BLOCK}
      valueOf={(block) => (FLAG_NAMES.some((flag) => block[flag]) ? block : null)}
      warningOf={warningOf}
    >
      {(block, edit) =>
        FLAG_NAMES.map((flag) => (
          <Check
            key={flag}
            label={FLAGS[flag]}
            hint={flag}
            value={block[flag]}
            onChange={(isSet) => edit({ ...block, [flag]: isSet })}
          />
        ))
      }
    </SettingCard>
  );
}
