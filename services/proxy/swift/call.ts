// One Swift request with its caller, and the parsing of its path and query.
import type { Principal } from '#auth';
import {
  type ByteString,
  capped,
  collect,
  fromBytes,
  type GatewayCaller,
  isClientText,
  percentDecode,
  readable,
  type VersionChoice,
} from '#gateway';
import type { HttpRequest } from '../http/types.js';
import { callerFor } from '../shared/callers.js';
import type { ProxyContext } from '../shared/context.js';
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

  /** Like `get`, but for a value that is only displayed, so invalid UTF-8 is not refused. */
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
  readonly proxy: ProxyContext;
  readonly http: HttpRequest;
  readonly query: Query;
  readonly caller: GatewayCaller;
}

export function callBy(
  principal: Principal | undefined,
  proxy: ProxyContext,
  http: HttpRequest,
  query: Query,
): SwiftCall {
  const caller = callerFor(proxy, http, {
    kind: 'client',
    principal,
    facts: { authType: principal && 'REST-HEADER' },
  });
  return { proxy, http, query, caller };
}

/** The call of a temporary URL or a signed form. Its rights reach as far as the key that signed it. */
export function callWithin(
  { account, container }: SwiftTarget,
  proxy: ProxyContext,
  http: HttpRequest,
  authType: 'REST-QUERY-STRING' | 'POST',
): SwiftCall {
  const caller = callerFor(proxy, http, { kind: 'grant', account, container, facts: { authType } });
  return { proxy, http, query: Query.EMPTY, caller };
}

export function isTrue(value: string | undefined): boolean {
  return value !== undefined && /^(true|1|yes|on|t|y)$/i.test(value);
}

export function decodePath(encoded: ByteString): string {
  const path = fromBytes(percentDecode(encoded));
  if (!isClientText(path)) throw new SwiftError(412, 'Invalid UTF8 or contains NULL');
  return path;
}

/** Splits `container/object`. An empty part comes back as undefined. */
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

export async function expectEmptyBody(http: HttpRequest, why: string): Promise<void> {
  const refusal = (): SwiftError => new SwiftError(400, why);
  if (http.contentLength) throw refusal();
  await collect(capped(http.body, 0, refusal));
}

/** The version that `?version-id` names. The call of a temporary URL or a form has no query, and so never names one. */
export function versionAsked({ query }: SwiftCall): VersionChoice {
  return { versionId: query.get('version-id') || undefined };
}
