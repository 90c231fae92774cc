// A simulated store whose small objects were written as files, and whose policy has since turned packing on.
import { onTestFinished } from 'vitest';
import { decodeRecord, encodeRecord, recordLength } from '#archive';
import { DELETE_AT, Trailer } from '#protocol';
import { CONF_FILE } from '#ring';
import { packDevices, purgeDevices } from '../../services/lifecycle/index.js';
import type { WorldSettings } from '../../sim/index.js';
import { FileNode, FolderNode } from '../../sim/parts/medium.js';
import { Rig } from '../repair/rig.js';
import { md5 } from '../support/index.js';

export const textOf = (name: string) => `the text of ${name}`;

/** Nothing syncs a reminder's file, but the file system has long since done that for a store that is being packed. */
function flush(folder: FolderNode) {
  folder.sync();
  for (const node of folder.entries.values()) if (node instanceof FolderNode) flush(node);
}

/** `before` writes the files. */
export async function startWithFiles(before: (rig: Rig) => Promise<void>, settings: WorldSettings = {}) {
  const rig = await Rig.start({ level: 2, packs: false, ...settings });
  const { world, operator } = rig;
  onTestFinished(() => world.close());
  await before(rig);
  await world.sleep(50);
  for (const { medium } of world.devices) flush(medium!.root);
  const pathsOn = (pattern: RegExp, devices = world.devices) =>
    devices.flatMap(({ medium }) => [...medium!.files().keys()]).filter((path) => pattern.test(path));
  return {
    rig,
    world,
    pathsOn,
    /** The files that packing should leave none of. Repair's cache of digests is not among them. */
    looseFiles: (devices = world.devices) => pathsOn(/^(objects[^/]*\/\d+\/\w{3}|expiring)\//, devices),
    allowPacking() {
      const { files } = world.configuration;
      const conf = String(files.get(CONF_FILE)).replace(
        'pack_small_objects = no',
        'pack_small_objects = yes',
      );
      return rig.publish(new Map(files).set(CONF_FILE, Buffer.from(conf)));
    },
    pack: (rate = 0, options = {}) => operator.run(({ context }) => packDevices(context, rate, options)),
    purge: () => operator.run(({ context }) => purgeDevices(context, 0)),
    /** Every entry of these objects, whichever backend has it. */
    entriesOf: (names: string[]) =>
      names.flatMap((name) => rig.files(name).map(({ device, path }) => `${device.name}/${path}`)),
    read: (name: string) => world.get(name).then(String, (error) => error.code),
  };
}

/** Makes the object's archives look as adoption leaves those of Swift: without a trailer, and with a sidecar. */
export function makeAdopted({ world }: Rig, name: string) {
  for (const device of world.primaries(name)) {
    const path = world.filesOf(device, name).find((each) => each.endsWith('.data'))!;
    const medium = device.medium!;
    const sidecar = new FileNode(medium.newIdentity(), 0);
    medium.damage(path, (bytes) => {
      const fragments = bytes.subarray(0, -recordLength(bytes));
      const trailer = { ...decodeRecord(bytes, Trailer), checksums: Buffer.of() };
      sidecar.bytes = sidecar.synced = encodeRecord({ trailer, md5: md5(fragments) });
      return fragments;
    });
    const [folder, file] = medium.parentOf(`${path}.apus`);
    folder.change([file, sidecar]);
    folder.sync();
  }
}

export const KINDS = ['plain', 'posted', 'deleted', 'adopted', 'expiring'];

/** One object of each of `KINDS`. The one that expires does so in a day. */
export async function putKinds(rig: Rig) {
  const { world } = rig;
  const expiry = { [DELETE_AT]: String(Math.ceil(world.now() / 1000) + 86_400) };
  for (const name of KINDS)
    await world.put(name, textOf(name), { headers: name === 'expiring' ? expiry : {} });
  await rig.post('posted', { 'x-object-meta-colour': 'red' });
  await world.delete('deleted');
  await world.sleep(50);
  makeAdopted(rig, 'adopted');
}
