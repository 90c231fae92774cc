import { isResellerAdmin, type Access, type Principal, type Right } from '#auth';
import { StoreError } from '#protocol';
import type { HttpRequest } from '../http/types.js';
import { authorize } from '../shared/authorize.js';
import type { Backend } from '../shared/backend.js';
import type { ContentReader } from '../shared/content.js';
import { isClientText } from '../shared/limits.js';
import { fromBytes, percentDecode, readable, type ByteString } from '../shared/text.js';
import type { WriteOptions } from '../shared/writes.js';
import { SwiftError } from './replies.js';

export interface SwiftTarget {
  account: string;
  container?: string;
  object?: string;
}

export class Query {
  static readonly EMPTY = new Query('');
  readonly #values = new Map<string, ByteString>();

  constructor(encoded: string) {
    if (!encoded) return;
    for (const pair of encoded.replaceAll('+', ' ').split('&')) {
      const [name = '', ...value] = pair.split('=');
      this.#values.set(percentDecode(name), percentDecode(value.join('=')));
    }
  }

  has(name: string): boolean {
    return this.#values.has(name);
  }

  /** Like `get`, but for what is only shown: it never refuses. */
  shown(name: string): string {
    return readable(this.#values.get(name) ?? '');
  }

  get(name: string): string | undefined {
    const bytes = this.#values.get(name);
    if (bytes === undefined) return undefined;
    const text = fromBytes(bytes);
    if (text === undefined) throw new SwiftError(400, `"${name}" parameter not valid UTF-8`);
    return text;
  }
}

/** One request to the Swift API, with whoever makes it. */
export interface SwiftCall {
  readonly backend: Backend;
  readonly http: HttpRequest;
  readonly query: Query;
  /** Undefined for a stranger, and for the bearer of a signed URL or form. */
  readonly principal: Principal | undefined;
  /** Throws `unauthorized` or `forbidden`. */
  permit(action: Access['action'], target: SwiftTarget): Promise<Right>;
}

export function callBy(
  principal: Principal | undefined,
  backend: Backend,
  http: HttpRequest,
  query: Query,
): SwiftCall {
  const referrer = http.headers.referer;
  return {
    backend,
    http,
    query,
    principal,
    permit: (action, target) => authorize(backend, http.txn, principal, { ...target, action, referrer }),
  };
}

/** The rights of a signature, which reach as far as the key that made it. */
export function callWithin(scope: SwiftTarget, backend: Backend, http: HttpRequest): SwiftCall {
  const permit: SwiftCall['permit'] = async (_action, { account, container }) => {
    if (account === scope.account && container === (scope.container ?? container)) return 'guest';
    throw new StoreError('unauthorized', 'The signature does not reach that container');
  };
  return { backend, http, query: Query.EMPTY, principal: undefined, permit };
}

export function readerFor({ backend, http, permit }: SwiftCall): ContentReader {
  return { backend, txn: http.txn, permit: (name) => permit('read', name) };
}

export function writeOptionsFor({ principal }: SwiftCall): WriteOptions {
  return { exemptFromAccountQuota: isResellerAdmin(principal) };
}

export function isTrue(value: string | undefined): boolean {
  return value !== undefined && /^(true|1|yes|on|t|y)$/i.test(value);
}

export function decodePath(encoded: ByteString): string {
  const path = fromBytes(percentDecode(encoded));
  if (!isClientText(path)) throw new SwiftError(412, 'Invalid UTF8 or contains NULL');
  return path;
}

/** Splits `container/object`. An empty part is no part. */
export function splitPath(path: string): [head: string | undefined, rest: string | undefined] {
  const slash = path.indexOf('/');
  if (slash < 0) return [path || undefined, undefined];
  return [path.slice(0, slash) || undefined, path.slice(slash + 1) || undefined];
}

/** Reads `account[/container[/object]]`. */
export function parseTarget(path = ''): SwiftTarget {
  const [account, rest = ''] = splitPath(path);
  const [container, object] = splitPath(rest);
  if (!account || (object && !container)) throw new SwiftError(412, 'Bad URL');
  return { account, container, object };
}

/** Throws unless the request says where its body ends. */
export function requireFraming({ contentLength, chunked }: HttpRequest): void {
  if (contentLength === undefined && !chunked) throw new SwiftError(411, 'Missing Content-Length header.');
}
