import { ADMIN, type User, userName } from '#auth';
import { schemeOf } from '#ring';
import type { Settings } from '#settings';
import { DEFAULT_DIR } from '../defaults.js';
import { configFor } from '../run/roles.js';
import { type HostConfig, publicUrlOf, urlOf } from '../store/config.js';
import { StoreDir } from '../store/dir.js';
import { shellWord } from '../terminal/shell-word.js';
import { scaleOf } from './worker-specs.js';

/**
 * The text that tells how to use the store. It shows only a key that was generated just now, since this output often
 * goes to a log.
 */
export function banner(dir: StoreDir, config: HostConfig, settings: Settings, generatedUser?: User): string {
  const { topology, users } = settings;
  const url = urlOf(config);
  const admin = users.all.find(({ groups }) => groups.includes(ADMIN));
  const user = generatedUser ?? admin ?? users.all[0];
  const where = dir.root === new StoreDir(DEFAULT_DIR).root ? '' : ` --dir ${shellWord(dir.root)}`;
  const name = user ? shellWord(userName(user)) : 'ACCOUNT:USER';
  return [
    `Apus keeps ${schemeOf(topology.defaultPolicy)} on ${topology.devices.length} devices, from ${dir.root}.`,
    'Store a file with the swift client (Debian: python3-swiftclient):',
    '',
    `  export ST_AUTH=${publicUrlOf(config) ?? url}/auth/v1.0 ST_USER=${name} ST_KEY=${generatedUser?.key ?? 'KEY'}`,
    '  swift upload photos FILE',
    '  swift list photos',
    '',
    ...(admin
      ? []
      : [`No user has the group ${ADMIN}, and so owns an account: see \`apus user add --help\`.`]),
    ...(settings.rootKeys.encryptsAll
      ? [`Every new object is encrypted, with the root key ${settings.rootKeys.current}.`]
      : []),
    `Keys:    apus user list --keys${where}`,
    `Health:  apus status${where}`,
    ...(scaleOf(config, 'console') > 0 ? [`Console: ${urlOf(configFor('console', config))}`] : []),
    '',
    `ready ${url}`,
  ].join('\n');
}
