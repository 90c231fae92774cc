import type { HttpReply, ReplyHeaders } from '../http/types.js';
import { escapeMarkup } from '../shared/escape.js';

export const DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n';
const NAMESPACE = 'http://s3.amazonaws.com/doc/2006-03-01/';

/** One element for each value that is defined. All text gets into a document through here, and is escaped. */
export function fields(values: Record<string, string | number | boolean | undefined>): string {
  let xml = '';
  for (const [name, value] of Object.entries(values)) {
    if (value !== undefined) xml += element(name, escapeMarkup(String(value)));
  }
  return xml;
}

/** `children` are XML already. */
export function element(name: string, ...children: string[]): string {
  return `<${name}>${children.join('')}</${name}>`;
}

export function rootElement(name: string, children: string | readonly string[]): string {
  return `<${name} xmlns="${NAMESPACE}">${typeof children === 'string' ? children : children.join('')}</${name}>`;
}

export function xmlReply(root: string, headers: ReplyHeaders = {}, status = 200): HttpReply {
  return { status, headers: { ...headers, 'Content-Type': 'application/xml' }, body: DECLARATION + root };
}

export function identity(name: string): string {
  return fields({ ID: name, DisplayName: name });
}
