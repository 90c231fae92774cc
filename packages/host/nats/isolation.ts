// Finds out whether others can listen to the store on the bus. The store's messages carry users' keys and objects'
// bytes, and any client of the same NATS account may subscribe to them unless its permissions forbid that. A server
// tells a client nothing of other logins' permissions, so this can find a risk but never prove that there is none.
import { type AccountClient, accountClients, type BusConnection, CLIENTS_SUBJECT, passwordLogin } from '#bus';
import { isGeneratedPassword } from './access.js';
import { LOGINS } from './permissions.js';

const MAX_SHOWN_CLIENTS = 3;
const MAX_NAME_LENGTH = 64;
const AT_RISK = "can read users' keys and objects' bytes, and change the store";
const REMEDY = 'Give Apus a NATS account of its own: see `apus bus account --help`.';

const notIsolated = (why: string): string => `The bus is not isolated: ${why} ${REMEDY}`;

const isOurs = ({ kind, name }: AccountClient): boolean => kind !== 'Leafnode' && /^apus /.test(name ?? '');

function describe({ kind, name, ip }: AccountClient): string {
  const client = name ? `"${name.slice(0, MAX_NAME_LENGTH).replace(/[^ -~]/g, '?')}"` : 'a client';
  return `${kind === 'Leafnode' ? 'a leaf node' : client} at ${ip ?? 'an unknown address'}`;
}

/** The warning that follows from the connections in the store's account, if any. */
export function judgeClients(clients: readonly AccountClient[]): string | undefined {
  const account = clients.find((client) => client.account)?.account;
  if (!account) {
    return notIsolated(
      `Apus is in NATS's global account. Any other login there ${AT_RISK}, unless its permissions forbid that.`,
    );
  }
  const others = clients.filter((client) => !isOurs(client));
  if (others.length === 0) return undefined;
  const shown = others.slice(0, MAX_SHOWN_CLIENTS).map(describe);
  const more = others.length > shown.length ? ` and ${others.length - shown.length} more` : '';
  return notIsolated(
    `Apus shares the NATS account ${account} with ${shown.join(', ')}${more}. ` +
      `Any client there ${AT_RISK}, unless its permissions forbid that.`,
  );
}

/** Says why others may be able to listen to the store, or that the server will not tell. It never fails. */
export async function isolationWarning(connection: BusConnection): Promise<string | undefined> {
  const { server, options } = connection;
  const { user, pass = '', token } = passwordLogin(server.url, options);
  try {
    const needsLogin = connection.nats.info?.auth_required;
    // In a configuration that Apus wrote whole, every other login is kept to the API.
    if (needsLogin && LOGINS.some((login) => login === user) && isGeneratedPassword(pass)) return undefined;
    if (!needsLogin && !(user ?? token ?? options.keyFile ?? options.seed)) {
      return notIsolated(`NATS let Apus in without a login, so whoever can connect to it ${AT_RISK}.`);
    }
    return judgeClients(await accountClients(server, options));
  } catch {
    return (
      `Cannot tell whether the bus is isolated, since NATS did not answer on ${CLIENTS_SUBJECT}. ` +
      `Let this login publish there. Any other client in its NATS account ${AT_RISK}, unless its permissions forbid that.`
    );
  }
}
