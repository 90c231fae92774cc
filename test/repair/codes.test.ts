import { expect, test } from 'vitest';
import { objectFolder } from '#archive';
import { builtinTypes } from '#codec';
import { Placement } from '#objects';
import { addPolicy } from '#ring';
import { CONTAINER } from '../../sim/index.js';
import { BODY, Rig, STEP } from './rig.js';

const SHAPES: Record<string, [number, number]> = { flat_xor_hd_3: [6, 5], flat_xor_hd_4: [5, 5] };

test.each(builtinTypes)(
  '%s survives the losses that it tolerates, and repairs them unasked',
  async (ecType) => {
    const [k, m] = SHAPES[ecType] ?? [4, 2];
    const rig = await Rig.start({ devices: k + m, nodes: 2 });
    const { world } = rig;
    const wish = { name: 'other', kind: 'erasure_coding', ecType, k, m, segmentSize: 1024 } as const;
    const { files, index } = addPolicy(world.configuration.files, wish, STEP);
    await rig.publish(files);
    const name = { ...CONTAINER, container: 'other', object: 'o' };
    await world.proxy.run(async ({ catalog, objects }) => {
      await catalog.putContainer(world.txn(), name, { policy: index, metadata: {} });
      await objects.put(world.txn(), name, { body: [BODY], contentType: 'text/plain' });
    });
    await world.sleep(20);
    const { key, primaries, coding } = Placement.of(world.topology, index, name);
    const devices = primaries.map(({ id }) => world.device(id));
    const contents = () =>
      devices.map(({ medium }) =>
        [...medium!.files(objectFolder(key))].map(([path, { bytes }]) => [path, bytes]),
      );
    const before = contents();
    expect([coding.scheme, before.flat().length]).toEqual([`${ecType} ${k}+${m}`, k + m]);

    rig.replace(...devices.slice(k - 1, k - 1 + coding.tolerance));
    const body = await world.proxy.run(async ({ objects }) => {
      const opened = await objects.open(world.txn(), name);
      const pieces = [];
      for await (const piece of opened.read()) pieces.push(piece);
      opened.close();
      return Buffer.concat(pieces);
    });
    expect(body).toEqual(BODY);
    await rig.startRepair();
    await rig.until(async () => (await rig.health()).state === 'healthy');
    expect(contents()).toEqual(before);

    rig.replace(devices[0]);
    const sources = new Set<string>();
    world.onDisk(
      ({ device, op, path }) => void (op === 'read' && path.endsWith('.data') && sources.add(device)),
    );
    await rig.until(async () => (await rig.health()).state === 'healthy');
    expect(contents()).toEqual(before);
    if (ecType in SHAPES) expect(sources.size).toBeLessThan(k);
    else expect(sources.size).toBe(k);
  },
);
