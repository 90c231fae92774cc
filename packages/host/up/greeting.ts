import { ADMIN, type User, userName } from '#auth';
import { schemeOf } from '#ring';
import type { Settings } from '#settings';
import { DEFAULT_DIR } from '../defaults.js';
import { configFor } from '../run/roles.js';
import { type HostConfig, urlOf } from '../store/config.js';
import { StoreDir } from '../store/dir.js';
import { scaleOf } from './layout.js';

const shellWord = (text: string): string =>
  /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;

/** How to use the store. Only a key that was made up just now is shown: this output is often a log. */
export function greeting(dir: StoreDir, config: HostConfig, settings: Settings, madeUp?: User): string {
  const { topology, users } = settings;
  const url = urlOf(config);
  const admin = users.all.find(({ groups }) => groups.includes(ADMIN));
  const user = madeUp ?? admin ?? users.all[0];
  const where = dir.root === new StoreDir(DEFAULT_DIR).root ? '' : ` --dir ${shellWord(dir.root)}`;
  const name = user ? shellWord(userName(user)) : 'ACCOUNT:USER';
  return [
    `Apus keeps ${schemeOf(topology.defaultPolicy)} on ${topology.devices.length} devices, from ${dir.root}.`,
    'Store a file with the swift client (Debian: python3-swiftclient):',
    '',
    `  export ST_AUTH=${url}/auth/v1.0 ST_USER=${name} ST_KEY=${madeUp?.key ?? 'KEY'}`,
    '  swift upload photos FILE',
    '  swift list photos',
    '',
    ...(admin
      ? []
      : [`No user has the group ${ADMIN}, and so owns an account: see \`apus user add --help\`.`]),
    `Keys:    apus user list --keys${where}`,
    `Health:  apus status${where}`,
    ...(scaleOf(config, 'console') > 0 ? [`Console: ${urlOf(configFor('console', config))}`] : []),
    '',
    `ready ${url}`,
  ].join('\n');
}
