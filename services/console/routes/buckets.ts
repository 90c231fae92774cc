// The routes of buckets and their settings. The gateway decides what the viewer may see and change.
import { z } from 'zod';
import type { ContainerName, Usage } from '#catalog';
import {
  type BucketOverview,
  type GatewayCaller,
  listAccount,
  listContainer,
  readBucketOverview,
  type SettingsCheck,
  type ShownSetting,
} from '#gateway';
import { type ActorContext, isFault, versionTime } from '#protocol';
import { schemeOf } from '#ring';
import { forEachLimited } from '#runtime';
import { explaining } from '../admin/refusals.js';
import { fingerprintOf, FORMS, type SettingForm, valueIn } from '../buckets/forms.js';
import { draftPolicy, PolicyGrant } from '../buckets/policy-draft.js';
import { authorizeQuota, QuotaChange, quotaIn, setQuota } from '../buckets/quota.js';
import type { BucketRow, BucketsView, BucketView, PolicyDraftView, SettingView } from '../buckets/views.js';
import type { ConsoleDeps } from '../dependencies.js';
import { plainWords } from '../plain-words.js';
import { ConsoleError } from '../request.js';
import { accountOf, callerOf, containerOf } from './object-names.js';
import type { Routes } from './routes.js';

const PAGE = 50;
const PARALLEL_LOOKUPS = 8;
const NAMES = Object.keys(FORMS) as ShownSetting[];
const PolicyDraft = z.object({ text: z.string(), grant: PolicyGrant.optional() });

async function settingView(
  caller: GatewayCaller,
  bucket: ContainerName,
  form: SettingForm<unknown>,
  text: string | null | undefined,
): Promise<SettingView<unknown>> {
  if (text === undefined) return { state: 'hidden' };
  const value = text === null ? null : valueIn(form, text);
  if (value === undefined) return { state: 'unknown', text: text ?? '' };
  return {
    state: 'shown',
    value,
    seen: fingerprintOf(text),
    mayChange: await caller.may(form.action, bucket),
  };
}

async function settingsView(
  caller: GatewayCaller,
  bucket: ContainerName,
  { settings, quota }: BucketOverview,
): Promise<BucketView['settings']> {
  const views: Record<string, SettingView<unknown>> = { quota: { state: 'hidden' } };
  for (const name of NAMES) views[name] = await settingView(caller, bucket, FORMS[name], settings[name]);
  if (quota) {
    const mayChange = await caller.may('apus:UpdateBucket', bucket);
    views.quota = { state: 'shown', value: quotaIn(quota), seen: JSON.stringify(quota), mayChange };
  }
  return views as BucketView['settings'];
}

/** The settings are worth showing even while the listing cannot be read. */
async function usageOf(caller: GatewayCaller, bucket: ContainerName): Promise<Usage | null> {
  try {
    return (await listContainer(caller, bucket, { limit: 0 })).usage;
  } catch (error) {
    if (!isFault(error)) throw error;
    return null;
  }
}

function marksOf({ settings, openings, quota }: BucketOverview): BucketRow['marks'] {
  const { versioning } = settings;
  return {
    openings: openings ?? null,
    versioning: (versioning && valueIn(FORMS.versioning, versioning)?.status) || null,
    has: NAMES.filter((name) => settings[name]),
    quota: quota ? quotaIn(quota) : null,
  };
}

/** It holds within the change, so that no other client's change can be lost between the check and the write. */
function unchangedSince(name: ShownSetting, seen: string): SettingsCheck {
  return ({ [name]: text }) => {
    if (fingerprintOf(text) !== seen) {
      throw new ConsoleError(
        409,
        'This setting has changed since the form showed it, so nothing was saved. Discard your edits to see it as it is now.',
      );
    }
    if (text !== undefined && valueIn<unknown>(FORMS[name], text) === undefined)
      throw new ConsoleError(409, 'This setting holds more than the console knows, so it cannot change it.');
  };
}

export function bucketRoutes({ topology }: ActorContext, { gateway, rootKeys }: ConsoleDeps): Routes {
  const policyTitle = (index: number): string => {
    const policy = topology.current.policies.find((one) => one.index === index);
    return policy ? `${policy.name} (${schemeOf(policy)})` : `number ${index}`;
  };

  const changeRoute = (name: ShownSetting): Routes[string] => {
    const form: SettingForm<unknown> = FORMS[name];
    const Change = z.object({ value: form.schema.nullable(), seen: z.string() });
    return async (exchange, viewer) => {
      const [caller, bucket] = [callerOf(gateway, exchange, viewer), containerOf(exchange, viewer)];
      const { value, seen } = await exchange.parsed(Change);
      const target = { caller, bucket, check: unchangedSince(name, seen), rootKeys: rootKeys() };
      if (value !== null) {
        await caller.authorize(form.action, bucket, {});
        await form.store(target, value);
      } else if (form.remove) await form.remove(target);
      else throw new ConsoleError(400, 'This setting cannot be taken away again.');
      return {};
    };
  };

  return explaining({
    async 'GET /api/buckets'(exchange, viewer): Promise<BucketsView> {
      const account = accountOf(exchange, viewer);
      const query = { limit: PAGE + 1, marker: exchange.query.get('marker') ?? '' };
      const { usage, entries } = await listAccount(callerOf(gateway, exchange, viewer), account, query);
      const buckets = entries.slice(0, PAGE).flatMap((row): BucketRow[] => {
        if ('subdir' in row) return [];
        return [
          { name: row.name, usage: { objects: row.objects, bytes: row.bytes }, marks: null, problem: null },
        ];
      });
      await forEachLimited(buckets, PARALLEL_LOOKUPS, async (row) => {
        const [caller, bucket] = [callerOf(gateway, exchange, viewer), { account, container: row.name }];
        try {
          row.marks = marksOf(await readBucketOverview(caller, bucket, { fresh: false }));
        } catch (error) {
          if (!isFault(error)) throw error;
          row.problem = plainWords(error);
        }
      });
      return { usage, buckets, next: entries.length > PAGE ? buckets.at(-1)!.name : null };
    },

    async 'GET /api/bucket'(exchange, viewer): Promise<BucketView> {
      const [caller, bucket] = [callerOf(gateway, exchange, viewer), containerOf(exchange, viewer)];
      const overview = await readBucketOverview(caller, bucket, { fresh: true });
      const { created, policy, migration, openings = null } = overview;
      const { current, encryptsAll } = rootKeys();
      return {
        usage: await usageOf(caller, bucket),
        created: versionTime(created),
        storagePolicy: policyTitle(migration?.from ?? policy),
        movingTo: migration && policyTitle(migration.to),
        openings,
        settings: await settingsView(caller, bucket, overview),
        rootKeys: { exist: current !== undefined, encryptsAll },
      };
    },

    async 'POST /api/bucket/policy-draft'(exchange, viewer): Promise<PolicyDraftView> {
      const bucket = containerOf(exchange, viewer);
      await callerOf(gateway, exchange, viewer).authorize('s3:PutBucketPolicy', bucket, {});
      const { text, grant } = await exchange.parsed(PolicyDraft);
      return draftPolicy(bucket.container, text, grant);
    },

    async 'PUT /api/bucket/quota'(exchange, viewer): Promise<object> {
      const [caller, bucket] = [callerOf(gateway, exchange, viewer), containerOf(exchange, viewer)];
      await authorizeQuota(caller, bucket);
      const { value } = await exchange.parsed(z.object({ value: QuotaChange }));
      await setQuota(caller, bucket, value);
      return {};
    },

    ...Object.fromEntries(NAMES.map((name) => [`PUT /api/bucket/${name}`, changeRoute(name)])),
  });
}
