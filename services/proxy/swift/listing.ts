// Listings of accounts and containers: their query parameters, and their text, JSON and XML forms.
import Negotiator from 'negotiator';
import type { ListQuery } from '#catalog';
import { MAX_LISTING } from '#gateway';
import { timestampOf, type Version } from '#protocol';
import type { HttpReply, HttpRequest, ReplyHeaders } from '../http/types.js';
import { escapeMarkup } from '../shared/escape.js';
import { isTrue, type SwiftCall } from './call.js';
import { SwiftError } from './replies.js';

const MEDIA_TYPES = ['text/plain', 'application/json', 'application/xml', 'text/xml'] as const;
export type MediaType = (typeof MEDIA_TYPES)[number];

export const XML_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n';

export type Item = { subdir: string } | ({ name: string } & Record<string, string | number | boolean>);

const XML_SHAPES = {
  account: { item: 'container', fields: ['name', 'count', 'bytes', 'last_modified'], gap: '\n' },
  container: { item: 'object', fields: ['name', 'hash', 'bytes', 'content_type', 'last_modified'], gap: '' },
};

export function acceptedType(
  { headers: { accept } }: HttpRequest,
  offered: readonly MediaType[] = MEDIA_TYPES,
): MediaType | undefined {
  if (!accept) return offered[0];
  // Swift heeds no parameter but the weight, and clients do send a charset.
  const weighted = accept.replace(/;(?! *q=)[^;,]*/g, '');
  return new Negotiator({ headers: { accept: weighted } }).mediaType([...offered]) as MediaType | undefined;
}

export function listingType({ query, http }: SwiftCall): MediaType {
  const format = query.get('format')?.toLowerCase();
  if (format) return format === 'json' || format === 'xml' ? `application/${format}` : 'text/plain';
  const type = acceptedType(http);
  if (type) return type;
  if (!http.headers.accept?.includes('/')) throw new SwiftError(400, 'Invalid Accept header');
  throw new SwiftError(406, `A listing comes as ${MEDIA_TYPES.join(', ')}.`);
}

export function listQuery({ query, http }: SwiftCall): ListQuery {
  if (http.method === 'HEAD') return { limit: 0 };
  const given = query.get('limit') ?? '';
  const limit = /^\d+$/.test(given) ? Number(given) : MAX_LISTING;
  if (limit > MAX_LISTING) throw new SwiftError(412, `Maximum limit is ${MAX_LISTING}`);
  return {
    limit,
    prefix: query.get('prefix') || undefined,
    delimiter: query.get('delimiter') || undefined,
    marker: query.get('marker') || undefined,
    endMarker: query.get('end_marker') || undefined,
    reverse: isTrue(query.get('reverse')),
  };
}

/** Such as `2024-05-06T07:08:09.123450`. */
export function listedTime(version: Version): string {
  const [seconds, fraction] = timestampOf(version).split('.');
  return `${new Date(Number(seconds) * 1000).toISOString().slice(0, 19)}.${fraction}0`;
}

/** JSON as Swift writes it, with nothing but ASCII. */
export function asciiJson(value: unknown): string {
  const escape = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(value).replace(/[\u007f-\uffff]/g, escape);
}

function toXml(root: keyof typeof XML_SHAPES, name: string, items: Item[]): string {
  const { item: tag, fields, gap } = XML_SHAPES[root];
  const elements = items.map((item) => {
    if ('name' in item) {
      const values = fields.map((field) => `<${field}>${escapeMarkup(String(item[field]))}</${field}>`);
      return `<${tag}>${values.join('')}</${tag}>${gap}`;
    }
    const subdir = escapeMarkup(item.subdir);
    return `<subdir name="${subdir}"${root === 'account' ? ' />' : `><name>${subdir}</name></subdir>`}${gap}`;
  });
  const inside = gap + elements.join('');
  return `${XML_DECLARATION}<${root} name="${escapeMarkup(name)}"${inside ? `>${inside}</${root}>` : ' />'}`;
}

export function listingReply(
  { http, query }: SwiftCall,
  listing: {
    type: MediaType;
    root: 'account' | 'container';
    name: string;
    items: Item[];
    headers: ReplyHeaders;
  },
): HttpReply {
  const { type, root, name, items, headers } = listing;
  headers['Content-Type'] = `${type}; charset=utf-8`;
  headers['Accept-Ranges'] = 'bytes';
  if (!query.has('format')) headers.Vary = 'Accept';
  if (http.method === 'HEAD') return { status: 204, headers };
  if (type === 'application/json') return { status: 200, headers, body: asciiJson(items) };
  if (type !== 'text/plain') return { status: 200, headers, body: toXml(root, name, items) };
  const body = items.map((item) => `${'name' in item ? item.name : item.subdir}\n`).join('');
  return { status: body ? 200 : 204, headers, body };
}
