// The subjects that each login to the bus may publish and subscribe to.
import { ACTOR_INBOX, CLIENTS_SUBJECT } from '#bus';

/** The store's own logins. `operator` is for commands, and for a process with roles of several kinds. */
export const LOGINS = ['operator', 'storage', 'proxy', 'background'] as const;
export type Login = (typeof LOGINS)[number];

interface Rule {
  allow: string[];
  deny?: string[];
}

export interface Permissions {
  publish: Rule;
  subscribe: Rule;
}

export const API = 'apus.api.>';
export const EVENTS = 'apus.events.>';
const DISCOVERY = '$SRV.>';
/** The server gives each request from another account a reply subject under this prefix. */
const IMPORTED_REPLIES = '_R_.>';
/** Of the actors, only storage processes may subscribe to the subjects that carry fragments. */
const FRAGMENTS = ['apus.queue.>', 'apus.deliver.>'];
const ACTOR_SENDS = ['apus.>', '$JS.API.>', '$JS.ACK.>', '$JS.FC.>', '$KV.apus_settings.>'];
const ACTOR_HEARS = ['apus.>', `${ACTOR_INBOX}.>`];

/** Applications' requests carry their tokens, so only proxies hear them, and only proxies answer. */
const ACTORS: Record<Login, Permissions> = {
  operator: { publish: { allow: ['>'] }, subscribe: { allow: ['>'] } },
  storage: {
    publish: { allow: ACTOR_SENDS, deny: [API] },
    subscribe: { allow: ACTOR_HEARS, deny: [API, EVENTS] },
  },
  proxy: {
    publish: { allow: [...ACTOR_SENDS, '_INBOX.>'] },
    subscribe: { allow: [...ACTOR_HEARS, DISCOVERY], deny: FRAGMENTS },
  },
  background: {
    publish: { allow: ACTOR_SENDS, deny: [API] },
    subscribe: { allow: ACTOR_HEARS, deny: [API, ...FRAGMENTS] },
  },
};

export const permissionsOf = (login: Login): Permissions => ACTORS[login];

/** In an account of Apus's own, a proxy also answers other accounts, and every process may ask who else is there. */
export function accountPermissionsOf(login: Login): Permissions {
  const { publish, subscribe } = ACTORS[login];
  if (login === 'operator') return ACTORS[login];
  const more = login === 'proxy' ? [CLIENTS_SUBJECT, IMPORTED_REPLIES] : [CLIENTS_SUBJECT];
  return { publish: { ...publish, allow: [...publish.allow, ...more] }, subscribe };
}

/** A server's user names are unique across its accounts, so ours carry the account's name. */
export const userIn = (natsAccount: string, login: Login): string => `${natsAccount.toLowerCase()}-${login}`;

export const eventsOf = (account: string): string => `apus.events.${account}.>`;

/** Whether a name is safe as a token of a subject, in a server's configuration and in a shell command. */
export const isPlainWord = (word: string): boolean => /^[A-Za-z\d][\w-]{0,63}$/.test(word);
export const PLAIN_WORD = '1 to 64 letters, digits, _ or -, from a letter or digit';

export const inboxOf = (application: string): string => `_INBOX.${application}`;

/** An application reaches the public API, its own replies and its account's events, and nothing else. */
export function applicationPermissions(name: string, account: string): Permissions {
  return {
    publish: { allow: [API, DISCOVERY] },
    subscribe: { allow: [`${inboxOf(name)}.>`, eventsOf(account)] },
  };
}

/** Why an application cannot have this login, if it cannot. Both words become parts of subjects. */
export function applicationProblem(name: string, account: string): string | undefined {
  if (![name, account].every(isPlainWord)) return `A login's name and account must be ${PLAIN_WORD}.`;
  const taken = LOGINS.some((login) => login === name) || inboxOf(name) === ACTOR_INBOX;
  return taken ? `The store itself uses the login ${name}. Choose another name.` : undefined;
}
