import type { Command } from 'commander';
import { type Recovery, recoverStore } from '#host/recover';
import { StoreDir } from '#host/store';
import { formatTable, printable, shellWord } from '#host/terminal';
import { schemeOf } from '#ring';
import { plural } from '#tracing/words';
import { type DirOption, storeCommand } from '../options.js';

const MAX_SHOWN_DEVICES = 40;

const list = (title: string, lines: readonly string[]): string[] =>
  lines.length > 0 ? [[title, ...lines.map((line) => printable(line))].join('\n  ')] : [];

function missingLines({ missing, topology, underUp }: Recovery): string[] {
  if (missing.length === 0) return [`All ${topology.devices.length} devices of the rings are here.`];
  const shown = missing
    .slice(0, MAX_SHOWN_DEVICES)
    .map(({ device, path }) => (path ? `${device}: put its disk, or an empty one, at ${path}` : device));
  const more = missing.length > shown.length ? [`and ${missing.length - shown.length} more`] : [];
  const where = underUp ? '' : ', which is as it should be for those of other hosts';
  return list(`Missing ${missing.length} of ${topology.devices.length} devices${where}:`, [
    ...shown,
    ...more,
  ]);
}

function stepsLeft(dir: StoreDir, { underUp, plugIns, rootKeys }: Recovery): string[] {
  const where = `--dir ${shellWord(dir.root)}`;
  const bus = underUp
    ? "`apus up` makes new passwords. Repeat --nats if you gave it, and `apus bus grant` for each application's login."
    : 'copy etc/bus.json from another host or give --nats. If no host has it, see `apus bus recover --help`.';
  const steps = [
    `Users: apus user add ACCOUNT:USER --group .admin ${where}`,
    '  Use the old account names. Keys and tokens are new.',
    ...(underUp
      ? []
      : ['  If another host still has its DIR, start that first and add nobody: its users come back.']),
    `Bus: ${bus}`,
    ...(rootKeys.length > 0
      ? [
          'Root keys, without which encrypted objects cannot be read:',
          ...rootKeys.map(({ name, fingerprint }) => `  ${name} (fingerprint ${fingerprint})`),
          `  See which are here with: apus keyring list ${where}`,
          `  Each proxy and console needs them: apus keyring import BACKUP ${where}`,
        ]
      : []),
    'TLS: the certificates and keys for HTTPS and for the bus.',
    'Host flags, such as --host, --port, --region, --transfer and --keyring, and the counts of `apus scale`.',
    ...(plugIns.length > 0
      ? [`Plug-in files, first of all, in ${dir.settings.folder}: ${plugIns.join(', ')}`]
      : []),
  ];
  return [
    ...list('The disks do not keep these, so set them again:', steps),
    `Then start it: apus ${underUp ? 'up' : 'run storage'} ${where}`,
  ];
}

async function recover(folders: string[], options: DirOption): Promise<void> {
  const dir = new StoreDir(options.dir);
  const recovery = await recoverStore(dir, folders);
  const { topology, version, disks, skipped } = recovery;
  const policies = topology.policies.map((policy) => `${policy.name} (${schemeOf(policy)})`).join(', ');
  const rows = disks.map(({ device, path, copy }) => [
    device,
    path,
    typeof copy === 'number' ? `version ${copy}` : copy,
  ]);
  console.log(
    [
      `Recovered version ${version} of the settings into ${dir.root}, with ${plural(disks.length, 'disk')}. Policies: ${policies}.`,
      formatTable(['DEVICE', 'DISK', 'ITS COPY'], rows),
      ...list(
        'Left out:',
        skipped.map(({ path, reason }) => `${path}: ${reason}`),
      ),
      ...missingLines(recovery),
      ...stepsLeft(dir, recovery),
    ].join('\n\n'),
  );
}

export function recoverCommand(): Command {
  return storeCommand('recover', "make DIR again from the copies of the settings on a store's disks")
    .argument(
      '<disk...>',
      "the folders of this host's disks, in any order, such as DIR/devices/* or /srv/node/*",
    )
    .action(recover);
}
