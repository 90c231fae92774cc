// Adds the common grants to a bucket's policy, and keeps every statement that it has. Nothing is stored here.
import { z } from 'zod';
import { type Action, isPublic, parsePolicy, PolicyError, policyLiteral } from '#auth';
import { parseTypedJson } from '#runtime';
import type { PolicyDraftView } from './views.js';

const VERSION = '2012-10-17';

export const PolicyGrant = z.object({
  /** `*`, `ACCOUNT` or `ACCOUNT:USER`. */
  who: z.string().trim(),
  access: z.enum(['read', 'list', 'write']),
  prefix: z.string(),
});
export type PolicyGrant = z.infer<typeof PolicyGrant>;

const WRITES: Action[] = [
  's3:PutObject',
  's3:DeleteObject',
  's3:AbortMultipartUpload',
  's3:ListMultipartUploadParts',
];

function statementsOf(bucket: string, { who, access, prefix }: PolicyGrant): object[] {
  const allow = { Effect: 'Allow', Principal: who === '*' ? who : { AWS: who } };
  const [arn, names] = [`arn:aws:s3:::${policyLiteral(bucket)}`, `${policyLiteral(prefix)}*`];
  const onObjects = {
    ...allow,
    Action: ['s3:GetObject', ...(access === 'write' ? WRITES : [])],
    Resource: `${arn}/${names}`,
  };
  if (access === 'read') return [onObjects];
  const within = prefix && { Condition: { StringLike: { 's3:prefix': names } } };
  return [onObjects, { ...allow, Action: ['s3:ListBucket'], Resource: arn, ...within }];
}

function withGrant(bucket: string, text: string, grant: PolicyGrant): string {
  type Document = { Version?: string; Statement: object | object[] };
  const document: Document = text.trim()
    ? (parseTypedJson(
        parsePolicy(text, { kind: 'bucket', bucket }).text,
        (why) => new PolicyError(why),
      ) as Document)
    : { Version: VERSION, Statement: [] };
  // The older language has no way to write these, and changing the version would change what other statements mean.
  if (document.Version !== VERSION && policyLiteral(bucket + grant.prefix) !== bucket + grant.prefix)
    throw new PolicyError(`A name with "*", "?" or "$" needs a policy whose Version is "${VERSION}".`);
  const Statement = [document.Statement, statementsOf(bucket, grant)].flat();
  return JSON.stringify({ ...document, Statement }, null, 2);
}

/** Throws a PolicyError unless the bucket could take the draft. */
export function draftPolicy(bucket: string, text: string, grant?: PolicyGrant): PolicyDraftView {
  const draft = grant ? withGrant(bucket, text, grant) : text;
  return { text: draft, isPublic: isPublic(parsePolicy(draft, { kind: 'bucket', bucket })) };
}
