import fs from 'node:fs';
import { linkSocketPath } from '#bus';
import { queueName } from '../../packages/host/run/devices.js';

/** A storage process that is killed leaves its socket for its next start, which in a test never comes. */
export function removeLinkSockets(devicePaths: readonly string[]) {
  for (const path of devicePaths)
    fs.rmSync(linkSocketPath(queueName([{ id: '', path, node: 1 }])), { force: true });
}
