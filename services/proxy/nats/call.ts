import type { Credentials } from '#api';
import type { Action, Principal, Resource, Right, User } from '#auth';
import { checkName, type GatewayCaller } from '#gateway';
import { StoreError } from '#protocol';
import type { ProxyContext } from '../shared/context.js';

/** One request to the NATS API, and who makes it. */
export class NatsCall {
  readonly principal: Principal | undefined;
  readonly user: User | undefined;
  /** In seconds since 1970. It is set only when the request came with a token, and not with a key. */
  readonly tokenExpires: number | undefined;
  readonly caller: GatewayCaller;

  constructor(
    readonly proxy: ProxyContext,
    txn: string,
    private readonly credentials: Credentials,
  ) {
    const { token, user, key = '' } = credentials;
    if (user !== undefined) {
      // NATS does not tell who sent a message, so all failures on the bus count together.
      const signIn = proxy.auth.signIn('nats', user, key);
      if (signIn.outcome === 'limited')
        throw new StoreError('busy', `Too many failed sign-ins; wait ${signIn.retryAfter} s`);
      if (signIn.outcome === 'accepted') {
        this.principal = signIn.principal;
        this.user = signIn.user;
      }
    } else if (token !== undefined) {
      const claims = proxy.auth.claimsOf(token);
      this.principal = claims?.principal;
      this.user = claims?.user;
      this.tokenExpires = claims?.expires;
    }
    if (!this.principal && (user ?? token) !== undefined)
      throw new StoreError('unauthorized', 'Access was denied');
    this.caller = proxy.gateway.caller({ kind: 'client', principal: this.principal }, txn);
  }

  get account(): string {
    const account = this.credentials.account ?? this.principal?.account;
    if (account === undefined) throw new StoreError('unauthorized', 'Give a token, or a user and a key');
    return account;
  }

  /** The same request, with its credentials checked anew. A right may have been revoked while the request waited. */
  renewed(): NatsCall {
    return new NatsCall(this.proxy, this.caller.txn, this.credentials);
  }

  /** Checks a name that came from the client, and then the client's right to it. */
  authorize(action: Action, name: Resource): Promise<Right> {
    checkName(name);
    return this.caller.authorize(action, name);
  }
}
