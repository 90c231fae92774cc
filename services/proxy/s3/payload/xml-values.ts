// Strict readers for the elements of a configuration, which refuse whatever they do not expect.
import { parseIsoTime } from '../times.js';
import { malformed, type XmlElement } from './parse-xml.js';

const SHOWN_CHARACTERS = 64;

/** An element's children by name. Nothing is passed over, since a condition that is missed would widen what is deleted. */
export function childrenOf<Name extends string>(
  { name: parent, text, children }: XmlElement,
  known: readonly Name[],
): Partial<Record<Name, XmlElement>> {
  if (text.trim() !== '') throw malformed(`<${parent}> takes elements, and no text.`);
  const found: Partial<Record<string, XmlElement>> = {};
  for (const child of children) {
    if (!known.includes(child.name as Name))
      throw malformed(`<${parent}> cannot have <${child.name.slice(0, SHOWN_CHARACTERS)}>.`);
    if (found[child.name] && child.name !== 'Tag') throw malformed(`<${parent}> takes one <${child.name}>.`);
    found[child.name] = child;
  }
  return found;
}

export function textIn(leaf: XmlElement | undefined): string | undefined {
  if (leaf?.children.length) throw malformed(`<${leaf.name}> takes only text.`);
  return leaf?.text;
}

export function numberIn(leaf: XmlElement | undefined): number | undefined {
  const text = textIn(leaf)?.trim();
  if (text === undefined) return undefined;
  if (!/^-?\d+$/.test(text)) throw malformed(`<${leaf?.name}> takes a whole number.`);
  return Number(text);
}

export function dateIn(leaf: XmlElement | undefined): number | undefined {
  const text = textIn(leaf)?.trim();
  if (text === undefined) return undefined;
  const time = parseIsoTime(text);
  if (time === undefined) throw malformed(`<${leaf?.name}> takes a time such as 2030-01-01T00:00:00Z.`);
  return time;
}

export function choiceIn(leaf: XmlElement, yes: string, no: string): boolean {
  const text = textIn(leaf)?.trim();
  if (text !== yes && text !== no) throw malformed(`<${leaf.name}> is ${yes} or ${no}.`);
  return text === yes;
}
