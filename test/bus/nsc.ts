// Stands in for `nsc`, which Debian does not package. It turns the commands that `apus bus` prints into the claims
// that they stand for, so that a real server can enforce them.
import { nkeys } from 'nats';
import { credsOf, jwt } from './keys.js';

export class Nsc {
  /** What `--output-file` has written. */
  readonly files = new Map<string, string>();
  readonly #operator = nkeys.createOperator();
  readonly #accounts = new Map();
  readonly #users = new Map<string, string>();
  readonly #imports = new Map<string, object>();

  constructor() {
    this.run('nsc add account --name SYS');
  }

  run(commands: string) {
    for (const line of commands.trim().split('\n')) {
      const [command, ...options] = line.replaceAll("'", '').split(' --');
      const flags = Object.fromEntries(
        options.map((option) => [option.split(' ')[0], option.split(' ')[1] ?? true]),
      );
      this.#apply(command, flags);
    }
  }

  /** The lines of a server's configuration that admit these accounts. */
  get settings() {
    const signed = [...this.#accounts.values()].map(
      ({ key, claims }) => `${key.getPublicKey()}: "${jwt(this.#operator, key, claims)}"`,
    );
    return [
      `operator: "${jwt(this.#operator, this.#operator, { type: 'operator' })}"`,
      `system_account: ${this.#accounts.get('SYS').key.getPublicKey()}`,
      'resolver: MEMORY',
      `resolver_preload {\n${signed.join('\n')}\n}`,
    ].join('\n');
  }

  #apply(command: string, flags: Record<string, string>) {
    const { key, claims } = this.#accounts.get(flags.account ?? flags.name) ?? {};
    const target = this.#accounts.get(flags['target-account'])?.key;
    const exported = () =>
      claims.exports.find(({ subject }) => flags.subject.startsWith(subject.slice(0, -1)));
    const rule = (action: string) => ({
      allow: flags[`allow-${action}`]?.split(','),
      deny: flags[`deny-${action}`]?.split(','),
    });
    switch (command) {
      case 'nsc add account': {
        const limits = {
          subs: -1,
          data: -1,
          payload: -1,
          conn: -1,
          imports: -1,
          exports: -1,
          wildcards: true,
        };
        const fresh = { type: 'account', limits, imports: [], exports: [] };
        return this.#accounts.set(flags.name, { key: nkeys.createAccount(), claims: fresh });
      }
      case 'nsc edit account':
        for (const limit of ['mem_storage', 'disk_storage', 'streams', 'consumer']) {
          claims.limits[limit] = Number(flags[`js-${limit.replace('_', '-')}`]);
        }
        return;
      case 'nsc add export':
        return claims.exports.push({
          subject: flags.subject,
          type: flags.service ? 'service' : 'stream',
          token_req: flags.private,
        });
      case 'nsc add user':
        return this.#users.set(
          flags.name,
          credsOf(key, nkeys.createUser(), { pub: rule('pub'), sub: rule('sub') }),
        );
      case 'nsc generate creds':
        return this.files.set(flags['output-file'], this.#users.get(flags.name));
      case 'nsc generate activation': {
        const [{ subject }, { type }] = [flags, exported()];
        const token = jwt(key, target, { type: 'activation', subject, kind: type });
        return this.#imports.set(flags['output-file'], { subject, type, token, account: key.getPublicKey() });
      }
      case 'nsc add import':
        return claims.imports.push(this.#imports.get(flags.token));
      case 'nsc revocations add-activation':
        return (exported().revocations = { [target.getPublicKey()]: Math.floor(Date.now() / 1000) });
      default:
        throw new Error(`${command} is not known`);
    }
  }
}
