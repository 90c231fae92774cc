// Makes what `nsc` would: an operator, an account with JetStream, and a user's `.creds` file.
import { nkeys } from 'nats';

type KeyPair = ReturnType<typeof nkeys.createUser>;

const base64 = (bytes: string | Uint8Array) => Buffer.from(bytes).toString('base64url');
export const seedOf = (key: KeyPair) => Buffer.from(key.getSeed()).toString();

export function jwt(issuer: KeyPair, subject: KeyPair, claims: { type: string; [more: string]: unknown }) {
  const body = {
    iat: Math.floor(Date.now() / 1000) - 60,
    iss: issuer.getPublicKey(),
    sub: subject.getPublicKey(),
    name: claims.type,
    nats: { ...claims, version: 2 },
  };
  const signed = [{ typ: 'JWT', alg: 'ed25519-nkey' }, body]
    .map((part) => base64(JSON.stringify(part)))
    .join('.');
  return `${signed}.${base64(issuer.sign(Buffer.from(signed)))}`;
}

export function credsOf(account: KeyPair, user: KeyPair, permissions = {}) {
  const block = (name: string, text: string) => `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n`;
  const claims = { type: 'user', subs: -1, data: -1, payload: -1, ...permissions };
  return [block('NATS USER JWT', jwt(account, user, claims)), block('USER NKEY SEED', seedOf(user))].join(
    '\n',
  );
}

/** A server's settings, and the `.creds` text of a user whom it admits. */
export function makeOperator() {
  const [operator, system, account] = [nkeys.createOperator(), nkeys.createAccount(), nkeys.createAccount()];
  const user = nkeys.createUser();
  const unlimited = { subs: -1, data: -1, payload: -1 };
  const limits = { ...unlimited, conn: -1 };
  const streams = { mem_storage: -1, disk_storage: -1, streams: -1, consumer: -1 };
  return {
    settings: {
      operator: jwt(operator, operator, { type: 'operator' }),
      system_account: system.getPublicKey(),
      resolver: 'MEMORY',
      resolver_preload: {
        [system.getPublicKey()]: jwt(operator, system, { type: 'account', limits }),
        [account.getPublicKey()]: jwt(operator, account, {
          type: 'account',
          limits: { ...limits, ...streams },
        }),
      },
    },
    creds: credsOf(account, user),
  };
}
