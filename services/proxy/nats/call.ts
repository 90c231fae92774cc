import type { Credentials } from '#api';
import {
  type Action,
  BAD_TOKEN,
  type Credential,
  type Principal,
  reasonFor,
  refOf,
  type Resource,
  type Right,
} from '#auth';
import { type AccessRecord, checkName, type GatewayCaller } from '#gateway';
import { isFault, StoreError } from '#protocol';
import type { ProxyContext } from '../shared/context.js';

/** NATS does not tell who sent a message, so all failures on the bus count together. */
const ORIGIN = 'nats';

/** One request to the NATS API, and who makes it. */
export class NatsCall {
  readonly principal: Principal | undefined;
  readonly credential: Credential | undefined;
  /** In seconds since 1970. It is set only when the request came with a token, and not with a key. */
  readonly tokenExpires: number | undefined;
  readonly caller: GatewayCaller;
  /** For a request within a transfer: the record of the request that began it, which hears all its decisions. */
  transfer: AccessRecord | undefined;
  /** For a request that has begun a transfer: how that ends, which is the outcome that its trace shows. */
  transferEnded: Promise<unknown> | undefined;

  /** Checks the credentials that a request came with, if any. */
  static async begin(
    proxy: ProxyContext,
    txn: string,
    credentials: Credentials,
    access: AccessRecord,
  ): Promise<NatsCall> {
    try {
      return new NatsCall(proxy, txn, credentials, access);
    } catch (error) {
      if (isFault(error, 'unauthorized')) await proxy.auth.delayRefusal(ORIGIN);
      throw error;
    }
  }

  private constructor(
    readonly proxy: ProxyContext,
    txn: string,
    private readonly credentials: Credentials,
    readonly access: AccessRecord,
  ) {
    const { token, user, key = '' } = credentials;
    if (user !== undefined) {
      const signIn = proxy.auth.signIn(ORIGIN, user, key);
      if (signIn.outcome !== 'accepted')
        access.refuse('credentials', reasonFor(signIn), proxy.auth.knownId(user));
      if (signIn.outcome === 'limited')
        throw new StoreError('busy', `Too many failed sign-ins; wait ${signIn.retryAfter} s`);
      if (signIn.outcome === 'lapsed') throw new StoreError('unauthorized', signIn.why.replace(/\.$/, ''));
      if (signIn.outcome === 'accepted') this.credential = signIn.credential;
    } else if (token !== undefined) {
      const claims = proxy.auth.claimsOf(token);
      if (!claims) access.refuse('credentials', BAD_TOKEN);
      this.credential = claims?.credential;
      this.tokenExpires = claims?.expires;
    }
    this.principal = this.credential?.principal;
    if (!this.principal && (user ?? token) !== undefined)
      throw new StoreError('unauthorized', 'Access was denied');
    access.principal = this.principal;
    // NATS tells neither the client's address nor whether it used TLS, so the requester has no facts.
    this.caller = access.follow(proxy.gateway.caller({ kind: 'client', principal: this.principal }, txn));
  }

  get account(): string {
    const account = this.credentials.account ?? this.principal?.account;
    if (account === undefined) throw new StoreError('unauthorized', 'Give a token, or a user and a key');
    return account;
  }

  /** Whether its user or its access key has ended since. Work that outlasts the request, and its token, asks this. */
  get isRevoked(): boolean {
    return this.credential !== undefined && !this.proxy.auth.resolve(refOf(this.credential));
  }

  /** The same request, with its credentials checked anew. A right may have been revoked while the request waited. */
  renewed(): NatsCall {
    return new NatsCall(this.proxy, this.caller.txn, this.credentials, this.access);
  }

  /** Checks a name that came from the client, and then the client's right to it. */
  authorize(action: Action, name: Resource, versionId?: string): Promise<Right> {
    checkName(name);
    return this.caller.authorizeVersion(action, name, versionId);
  }
}
