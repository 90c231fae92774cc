import { isIPv6 } from 'node:net';
import { isRestricted, rightByRole } from '#auth';
import { checkName, locateObject, readContainer } from '#gateway';
import type { Location } from '#objects';
import { StoreError } from '#protocol';
import type { Device } from '#ring';
import type { HttpReply } from '../http/types.js';
import { quote } from '../shared/escape.js';
import { parseTarget, type SwiftCall, type SwiftTarget } from './call.js';
import { asciiJson } from './listing.js';
import { SwiftError } from './replies.js';

/** An endpoint in Swift's form. The URL only names a device, and nothing listens there. */
function endpoint(
  { ip, port, name }: Device,
  partition: number,
  { account, container, object }: SwiftTarget,
): string {
  const path = [name, partition, account, container, object].filter((part) => part !== undefined).join('/');
  return `http://${isIPv6(ip) ? `[${ip}]` : ip}:${port}/${quote(path)}`;
}

function archivesAt({ policy, partition, devices, version }: Location, target: SwiftTarget): object[] {
  return devices.flatMap(({ device, primary, holding }) =>
    (holding?.archives ?? [])
      .filter((archive) => archive.version === version)
      .map(({ index, durable }) => ({
        endpoint: endpoint(device, partition, target),
        policy: policy.name,
        index,
        durable,
        primary,
      })),
  );
}

/** `/endpoints/[v1/|v2/]ACCOUNT[/CONTAINER[/OBJECT]]`, for the account's admins. */
export async function listEndpoints({ proxy, http, caller }: SwiftCall, path: string): Promise<HttpReply> {
  if (http.method !== 'GET') throw new SwiftError(405, 'Ask with a GET.', { Allow: 'GET' });
  const [, version = '1', rest] = /^(?:v([^/_]*)(?:\/|$))?(.*)$/s.exec(path) ?? [];
  if (![1, 2].includes(Number(version))) throw new SwiftError(400, `Unsupported version 'v${version}'`);
  if (!rest) throw new SwiftError(400, 'No account specified');
  const target = parseTarget(rest);
  const { account, container, object } = target;
  const { principal } = caller;
  if (rightByRole(principal, { action: 'read', account }) !== 'owner' || isRestricted(principal)) {
    throw new StoreError(principal ? 'forbidden' : 'unauthorized', 'Endpoints are for admins');
  }
  checkName(target);

  const topology = proxy.topology.current;
  const policy =
    container && object
      ? (await readContainer(caller, 'apus:LocateObject', { account, container })).policy
      : undefined;
  const ring = topology.ring(policy ?? 'catalog');
  const partition = ring.partitionOf(topology.hash(account, container, object));
  const endpoints = ring.primaries(partition).map((device) => endpoint(device, partition, target));
  let answer: object = Number(version) === 1 ? endpoints : { endpoints, headers: {} };
  if (Number(version) === 2 && container && object) {
    const locations = await locateObject(caller, { account, container, object });
    const archives = locations.flatMap((location) => archivesAt(location, target));
    answer = { endpoints, headers: { 'X-Backend-Storage-Policy-Index': String(policy) }, archives };
  }
  return { status: 200, headers: { 'Content-Type': 'application/json' }, body: asciiJson(answer) };
}
