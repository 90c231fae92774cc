import type { ContainerName } from './types.js';

const PREFIX = '\0parts:';

/** The hidden container for the parts of a container's S3 multipart objects. It follows that container's policy. */
export function partsContainerOf({ account, container }: ContainerName): ContainerName {
  return { account, container: PREFIX + container };
}

/** The container whose parts this hidden container holds, or undefined if it holds no parts. */
export function bucketOfParts({ account, container }: ContainerName): ContainerName | undefined {
  return container.startsWith(PREFIX) ? { account, container: container.slice(PREFIX.length) } : undefined;
}
