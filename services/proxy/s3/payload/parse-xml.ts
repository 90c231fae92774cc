import { isUtf8 } from 'node:buffer';
import { SaxesParser } from 'saxes';
import { isFault, messageOf } from '#protocol';
import { notImplemented, S3Error } from '../errors.js';

const MAX_DEPTH = 8;
/** Enough for 10,000 parts with a checksum each. */
const MAX_ELEMENTS = 50_000;

export interface XmlElement {
  /** Without a namespace prefix. */
  name: string;
  text: string;
  children: XmlElement[];
}

export const malformed = (why: string): S3Error => new S3Error('MalformedXML', `The XML is refused: ${why}`);

/** With no DOCTYPE there are no entities to expand, apart from XML's own five. */
export function parseXml(bytes: Buffer, rootName: string): XmlElement {
  if (!isUtf8(bytes)) throw malformed('it is not UTF-8.');
  const top: XmlElement = { name: '', text: '', children: [] };
  const open = [top];
  let count = 0;
  const addText = (text: string): void => {
    open.at(-1)!.text += text;
  };
  const parser = new SaxesParser();
  parser.on('doctype', () => {
    throw malformed('it has a DOCTYPE.');
  });
  parser.on('opentag', ({ name }) => {
    if (open.length > MAX_DEPTH) throw malformed(`it is more than ${MAX_DEPTH} elements deep.`);
    if (++count > MAX_ELEMENTS) throw malformed(`it has more than ${MAX_ELEMENTS} elements.`);
    const child = { name: name.slice(name.indexOf(':') + 1), text: '', children: [] };
    open.at(-1)!.children.push(child);
    open.push(child);
  });
  parser.on('closetag', () => open.pop());
  parser.on('text', addText);
  parser.on('cdata', addText);
  try {
    parser.write(bytes.toString().trimStart()).close();
  } catch (error) {
    throw isFault(error) ? error : malformed(messageOf(error).slice(0, 200));
  }
  const [root] = top.children;
  if (root?.name !== rootName) throw malformed(`its root must be <${rootName}>.`);
  return root;
}

/** The texts of an element's children, which appear once each and are among `known`. */
export function textsOf<Name extends string>(
  { name: parent, children }: XmlElement,
  known: readonly Name[],
): Partial<Record<Name, string>> {
  const texts: Partial<Record<string, string>> = {};
  for (const { name, text, children: nested } of children) {
    if (!known.includes(name as Name)) throw notImplemented(`<${name.slice(0, 64)}> in <${parent}>`);
    if (name in texts || nested.length > 0) throw malformed(`<${parent}> takes one plain <${name}>.`);
    texts[name] = text;
  }
  return texts;
}

/** An element's children, which must all have this name. */
export function itemsOf({ name: parent, children }: XmlElement, name: string): XmlElement[] {
  if (children.some((child) => child.name !== name)) throw malformed(`<${parent}> takes only <${name}>.`);
  return children;
}
