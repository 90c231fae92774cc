// The text that gives Apus an account of its own on the operator's servers: a fragment of their configuration, or in
// operator mode the `nsc` commands. Only the API and the events leave the account, and only to named accounts.
import { formatJsonFile } from '#settings';
import type { BusAccess, Fragment } from './access.js';
import { accountPermissionsOf, API, EVENTS, eventsOf, LOGINS, userIn } from './permissions.js';

/** The server forgets where a reply must go after this time. Its default of two minutes would cut off a long copy. */
const RESPONSE_THRESHOLD = '1h';

const distinct = (words: string[]): string[] => [...new Set(words)];

function exportsOf(grants: Fragment['grants']): object[] {
  // An export that lists no accounts is open to all of them.
  if (grants.length === 0) return [];
  const namesOf = (some: Fragment['grants']): string[] => distinct(some.map(({ name }) => name));
  return [
    { service: API, accounts: namesOf(grants), response_threshold: RESPONSE_THRESHOLD },
    ...distinct(grants.map(({ account }) => account)).map((account) => ({
      stream: eventsOf(account),
      accounts: namesOf(grants.filter((grant) => grant.account === account)),
    })),
  ];
}

/** To be included in the `accounts` block. It is JSON, which nats-server reads and `apus bus recover` can read back. */
export function accountFragment(
  name: string,
  passwords: BusAccess['passwords'],
  { publicKeys, grants }: Fragment,
): string {
  const users = LOGINS.map((login) => ({
    ...(publicKeys[login]
      ? { nkey: publicKeys[login] }
      : { user: userIn(name, login), password: passwords[login] }),
    permissions: accountPermissionsOf(login),
  }));
  return formatJsonFile({ [name]: { jetstream: 'enabled', users, exports: exportsOf(grants) } }).toString();
}

/** The lines for an application's NATS account, which hears the events of these accounts of the store. */
export function importLines(name: string, accounts: readonly string[]): string {
  const line = (kind: string, subject: string): string =>
    `  { ${kind}: { account: "${name}", subject: "${subject}" } }`;
  const streams = accounts.map((account) => line('stream', eventsOf(account)));
  return ['imports: [', line('service', API), ...streams, ']'].join('\n');
}

/** Makes the account, its exports and a `.creds` file for each login. Every name in these commands is a plain word. */
export function nscAccountCommands(name: string): string[] {
  const users = LOGINS.flatMap((login) => {
    const { publish, subscribe } = accountPermissionsOf(login);
    const rules = Object.entries({
      'allow-pub': publish.allow,
      'deny-pub': publish.deny,
      'allow-sub': subscribe.allow,
      'deny-sub': subscribe.deny,
    }).flatMap(([flag, subjects]) => (subjects ? [`--${flag} '${subjects.join(',')}'`] : []));
    const user = `--account ${name} --name ${userIn(name, login)}`;
    return [
      `nsc add user ${user} ${rules.join(' ')}`,
      `nsc generate creds ${user} --output-file ${userIn(name, login)}.creds`,
    ];
  });
  return [
    `nsc add account --name ${name}`,
    `nsc edit account --name ${name} --js-mem-storage -1 --js-disk-storage -1 --js-streams -1 --js-consumer -1`,
    `nsc add export --account ${name} --name api --private --service --subject '${API}' --response-threshold ${RESPONSE_THRESHOLD}`,
    `nsc add export --account ${name} --name events --private --subject '${EVENTS}'`,
    ...users,
  ];
}

/** An activation token opens only its own subject, so the importing account cannot widen what it hears. */
export function nscGrantCommands(name: string, importer: string, account: string): string[] {
  return Object.entries({ api: API, [`events-${account}`]: eventsOf(account) }).flatMap(
    ([label, subject]) => {
      const token = `${importer}-apus-${label}.jwt`;
      return [
        `nsc generate activation --account ${name} --target-account ${importer} --subject '${subject}' --output-file ${token}`,
        `nsc add import --account ${importer} --name apus-${label} --token ${token}`,
      ];
    },
  );
}

export function nscRevokeCommands(name: string, importer: string): string[] {
  const revoke = `nsc revocations add-activation --account ${name} --target-account ${importer}`;
  return [`${revoke} --service --subject '${API}'`, `${revoke} --subject '${EVENTS}'`];
}
