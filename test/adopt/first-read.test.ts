import { expect, test } from 'vitest';
import { encodeRecord, recordLength, decodeRecord } from '#archive';
import { Trailer } from '#protocol';
import { FileNode } from '../../sim/parts/medium.js';
import { startWorld } from '../audit/rig.js';
import { md5, seededBytes } from '../support/index.js';

test('the first read of a large archive outlasts its call, and verifies it only once', async () => {
  const world = await startWorld({ scheme: 'triple' });
  const body = Buffer.from(seededBytes(6 * 2 ** 20, 1));
  await world.put('o', body);
  await world.sleep(50);
  for (const device of world.primaries('o')) {
    const [path] = world.filesOf(device, 'o') as [string];
    const medium = device.medium!;
    const sidecar = new FileNode(medium.newIdentity(), 0);
    medium.damage(path, (bytes) => {
      const trailer = { ...decodeRecord(bytes, Trailer), checksums: Buffer.of() };
      sidecar.bytes = encodeRecord({ trailer, md5: md5(body) });
      return bytes.subarray(0, -recordLength(bytes));
    });
    const [folder, name] = medium.parentOf(`${path}.apus`);
    folder.change([name, sidecar]);
  }
  let reads = 0;
  const slow = world.onDisk(({ op, path }) =>
    op === 'read' && path.endsWith('.data') ? { delayMs: 3000 } : undefined,
  );
  expect(md5(await world.get('o'))).toBe(md5(body));
  slow();
  await world.sleep(30_000);
  world.onDisk(({ op, path }) => void (reads += Number(op === 'read' && path.endsWith('.data'))));
  expect(md5(await world.get('o'))).toBe(md5(body));
  expect(reads).toBe(6);
});
