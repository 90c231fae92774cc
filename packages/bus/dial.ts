// Opens one connection of the `nats` package to one server, with the login and TLS that the operator asked for.
import { readFile } from 'node:fs/promises';
import { isIP } from 'node:net';
import { checkServerIdentity, type ConnectionOptions as TlsOptions } from 'node:tls';
import {
  type Authenticator,
  connect,
  type ConnectionOptions,
  credsAuthenticator,
  ErrorCode,
  type NatsConnection,
  NatsError,
  nkeyAuthenticator,
} from 'nats';
import { decodeText } from '#runtime';

/** A `.creds` file holds a user's JWT and NKey seed; an NKey file holds only the seed. */
export interface KeyFile {
  kind: 'creds' | 'nkey';
  path: string;
}

export interface NatsOptions {
  /** `nats://[user:password@]host[:port]`, or `tls://`. A user without a password is a token. */
  servers: readonly string[];
  user?: string;
  password?: string;
  /** An NKey's seed, in place of a user and a password. */
  seed?: string;
  /** It is read for every connection, so a renewed file needs no restart. */
  keyFile?: KeyFile;
  tls?: Pick<TlsOptions, 'ca' | 'cert' | 'key'>;
  /** For servers with `handshake_first`, which send no greeting until TLS is up. */
  tlsFirst?: boolean;
  /** Shown by the server's monitoring. */
  name?: string;
}

export interface Server {
  url: URL;
  /** For a server that the cluster told us of, the host that we were given. Its certificate may name either. */
  knownAs?: string;
}

/** Applications have other prefixes, so permissions can keep their replies and ours apart. */
export const ACTOR_INBOX = '_INBOX.apus';
const HANDSHAKE_MS = 5000;
const USER_SEED = /^\s*(SU[A-Z2-7]{56})\s*$/m;

export const parseServer = (text: string): Server => ({
  url: new URL(text.includes('://') ? text : `nats://${text}`),
});

export const hostOf = (url: URL): string => url.hostname.replace(/^\[|\]$/g, '');

/** Fails with a message that names the file, and quotes nothing of it. */
export async function readKeyFile({ kind, path }: KeyFile): Promise<Authenticator> {
  const text = decodeText(await readFile(path));
  try {
    const authenticator =
      kind === 'creds'
        ? credsAuthenticator(Buffer.from(`${text.replaceAll('\r', '')}\n`))
        : nkeyAuthenticator(Buffer.from(USER_SEED.exec(text)?.[1] ?? ''));
    // The package looks at a key only when it signs.
    authenticator('nonce');
    return authenticator;
  } catch {
    const wanted = kind === 'creds' ? "a NATS user's JWT and seed" : "a NATS user's NKey seed (SU...)";
    throw new Error(`${path} does not hold ${wanted}.`);
  }
}

/** The package takes no credentials from a URL. */
export function passwordLogin(
  url: URL,
  options: NatsOptions,
): Pick<ConnectionOptions, 'user' | 'pass' | 'token'> {
  if (!url.username) return { user: options.user, pass: options.password };
  const user = decodeURIComponent(url.username);
  return url.password ? { user, pass: decodeURIComponent(url.password) } : { token: user };
}

/** Signs the server's challenge, if the login is a key. A login in the URL comes before the seed of DIR. */
export async function keyLogin(url: URL, { keyFile, seed }: NatsOptions): Promise<Authenticator | undefined> {
  if (keyFile) return readKeyFile(keyFile);
  return seed && !url.username ? nkeyAuthenticator(Buffer.from(seed)) : undefined;
}

/** The package hands these to `tls.connect`. Left to itself, it checks an address's certificate as "localhost". */
function tlsSettings({ url, knownAs }: Server, options: NatsOptions): ConnectionOptions['tls'] {
  const host = hostOf(url);
  const settings: TlsOptions & { handshakeFirst?: boolean } = {
    ...options.tls,
    handshakeFirst: options.tlsFirst,
    servername: isIP(host) ? undefined : host,
    checkServerIdentity: (_, certificate) =>
      checkServerIdentity(host, certificate) && checkServerIdentity(knownAs ?? host, certificate),
  };
  return settings as ConnectionOptions['tls'];
}

/** The connection is not made again when it is lost. */
export async function dial(server: Server, options: NatsOptions): Promise<NatsConnection> {
  const { url } = server;
  const open = async (tls: ConnectionOptions['tls']): Promise<NatsConnection> =>
    connect({
      ...passwordLogin(url, options),
      authenticator: await keyLogin(url, options),
      servers: url.host,
      tls,
      name: options.name,
      inboxPrefix: ACTOR_INBOX,
      timeout: HANDSHAKE_MS,
      reconnect: false,
      // The package's own lookup asks only DNS, and would pass over /etc/hosts.
      resolve: false,
      noAsyncTraces: true,
    });
  if (options.tls || options.tlsFirst || url.protocol === 'tls:') return open(tlsSettings(server, options));
  // Unasked, TLS is for a server that insists. One that merely offers it may have a certificate that we do not trust.
  return open(null).catch((error: unknown) => {
    if (error instanceof NatsError && error.code === (ErrorCode.Tls as string))
      return open(tlsSettings(server, options));
    throw error;
  });
}

const PLAIN_WORDS: Record<string, string> = {
  [ErrorCode.Timeout]: 'no answer in time',
  [ErrorCode.NoResponders]: 'nobody answers',
  [ErrorCode.MaxPayloadExceeded]: "the message is over the server's max_payload",
  [ErrorCode.ServerOptionNotAvailable]: 'the server does not offer TLS',
};

/** Many of the package's errors have a bare code for a message. */
export function reasonOf(error: unknown): string {
  if (!(error instanceof NatsError)) return error instanceof Error ? error.message : String(error);
  return (
    error.api_error?.description ?? error.chainedError?.message ?? PLAIN_WORDS[error.code] ?? error.message
  );
}
