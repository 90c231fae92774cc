// The names of the store's own containers. They begin with NUL, which no client can write, so no account lists or counts
// them and no event tells of them. Audit, repair and rebuilds treat them like any other container.
import type { ContainerName } from './types.js';

/** What a bucket may keep in hidden containers, one for each kind. They follow the bucket from policy to policy. */
const HIDDEN_KINDS = ['parts', 'settings', 'versions'] as const;
export type HiddenKind = (typeof HIDDEN_KINDS)[number];

/** Holds an object for each bucket name that is claimed for the whole store. It follows the default policy. */
export const NAME_CLAIMS: ContainerName = { account: '.apus', container: '\0names' };

export function isNameClaims({ account, container }: ContainerName): boolean {
  return account === NAME_CLAIMS.account && container === NAME_CLAIMS.container;
}

const prefixOf = (kind: HiddenKind): string => `\0${kind}:`;

export function hiddenContainerOf(kind: HiddenKind, { account, container }: ContainerName): ContainerName {
  return { account, container: prefixOf(kind) + container };
}

/** Every hidden container that a bucket can have, whether or not it exists. */
export function hiddenContainersOf(bucket: ContainerName): ContainerName[] {
  return HIDDEN_KINDS.map((kind) => hiddenContainerOf(kind, bucket));
}

/** Undefined unless this is a hidden container of a bucket. */
export function hiddenKindOf({ container }: ContainerName): HiddenKind | undefined {
  return HIDDEN_KINDS.find((kind) => container.startsWith(prefixOf(kind)));
}

/** The bucket that a hidden container belongs to, or undefined if the container is not of that kind. */
export function bucketOfHidden(kind: HiddenKind, name: ContainerName): ContainerName | undefined {
  if (hiddenKindOf(name) !== kind) return undefined;
  return { account: name.account, container: name.container.slice(prefixOf(kind).length) };
}

/** The hidden container for the parts of a bucket's S3 multipart objects. */
export const partsContainerOf = (bucket: ContainerName): ContainerName => hiddenContainerOf('parts', bucket);

export const bucketOfParts = (name: ContainerName): ContainerName | undefined =>
  bucketOfHidden('parts', name);
