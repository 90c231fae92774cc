import { lowerAscii } from '#gateway';
import type { Metadata } from '#protocol';
import type { HttpReply, HttpRequest, ReplyHeaders } from '../http/types.js';
import type { ProxyContext } from '../shared/context.js';
import type { SwiftTarget } from './call.js';
import { emptyReply } from './replies.js';

const SETTING = 'x-container-meta-access-control-';
const ALWAYS_EXPOSED = [
  'cache-control',
  'content-language',
  'content-type',
  'expires',
  'last-modified',
  'pragma',
  'etag',
  'x-timestamp',
  'x-trans-id',
  'x-openstack-request-id',
];

const words = (text = ''): string[] => text.split(' ').filter(Boolean);

/** The container's metadata, if it allows the request's origin. */
export async function corsSettings(
  { gateway }: ProxyContext,
  { txn, headers: { origin } }: HttpRequest,
  { account, container }: SwiftTarget,
): Promise<Metadata | undefined> {
  if (!origin || !container) return undefined;
  const metadata = await gateway.settingsOf(txn, { account, container });
  const allowed = words(metadata?.[`${SETTING}allow-origin`]);
  return allowed.includes(origin) || allowed.includes('*') ? metadata : undefined;
}

function vary(headers: ReplyHeaders, name: string): void {
  headers.Vary = headers.Vary ? `${headers.Vary}, ${name}` : name;
}

function allowOrigin(
  headers: ReplyHeaders,
  { headers: { origin = '' } }: HttpRequest,
  settings: Metadata,
): void {
  const toAll = settings[`${SETTING}allow-origin`] === '*';
  headers['Access-Control-Allow-Origin'] = toAll ? '*' : origin;
  if (!toAll) vary(headers, 'Origin');
}

export function addCorsHeaders({ headers }: HttpReply, http: HttpRequest, settings: Metadata): void {
  const metadata = Object.keys(headers).filter((name) => /^X-(Container|Object)-Meta-/.test(name));
  const more = [...metadata, ...words(settings[`${SETTING}expose-headers`])];
  const exposed = new Set([...ALWAYS_EXPOSED, ...more.map((name) => lowerAscii(name))]);
  headers['Access-Control-Expose-Headers'] = [...exposed].join(', ');
  allowOrigin(headers, http, settings);
}

/** An OPTIONS request, which may be a browser's preflight. */
export function preflight(
  http: HttpRequest,
  target: SwiftTarget,
  methods: string[],
  settings: Metadata | undefined,
): HttpReply {
  const reply = emptyReply(200, { Allow: methods.join(', ') });
  const { headers } = reply;
  if (!http.headers.origin || !target.container) return reply;
  if (!settings || !methods.includes(http.headers['access-control-request-method'] ?? ''))
    return { ...reply, status: 401 };
  allowOrigin(headers, http, settings);
  headers['Access-Control-Allow-Methods'] = methods.join(', ');
  const maxAge = settings[`${SETTING}max-age`];
  if (maxAge) headers['Access-Control-Max-Age'] = maxAge;
  const asked = http.headers['access-control-request-headers'];
  if (asked) {
    headers['Access-Control-Allow-Headers'] = [...new Set(words(asked.replaceAll(',', ' ')))].join(', ');
    vary(headers, 'Access-Control-Request-Headers');
  }
  return reply;
}
