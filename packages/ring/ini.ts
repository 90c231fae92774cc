// The dialect of Python's configparser, which no INI library on npm follows. A salt that is read
// differently by one byte hides every object, so the dialect has to be exact.
import { ConfigError, quote, type Place } from './errors.js';

export interface Setting extends Place {
  key: string;
  /** The key with its capitals. */
  spelling: string;
  value: string;
  /** The section that it is written in, which may be DEFAULT. */
  section: string;
  line: number;
  lastLine: number;
}

export interface Section extends Place {
  name: string;
  /** Its own settings and those of [DEFAULT], with `%` not yet expanded. */
  settings: Map<string, Setting>;
}

const MAX_BYTES = 1 << 20;
const MAX_VALUE_LENGTH = 1 << 16;
const MAX_EXPANSIONS = 100;

// What Python strips from Latin-1 text.
const SPACES = '\t\n\v\f\r\x1c\x1d\x1e\x1f \x85\xa0';

function indentOf(text: string): number {
  let start = 0;
  while (start < text.length && SPACES.includes(text.charAt(start))) start++;
  return start;
}

export function strip(text: string): string {
  let end = text.length;
  while (end > 0 && SPACES.includes(text.charAt(end - 1))) end--;
  return text.slice(indentOf(text), end);
}

/** One character for each byte, as Swift reads the salt. Editors' byte order marks are undone first. */
export function decodeIni(bytes: Uint8Array, file: string): string {
  if (bytes.length > MAX_BYTES) throw new ConfigError({ file }, 'the file is larger than 1 MiB');
  const mark = Buffer.from(bytes.subarray(0, 3)).toString('hex');
  const wide = mark.startsWith('fffe') ? 'utf-16le' : mark.startsWith('feff') ? 'utf-16be' : undefined;
  if (wide) return Buffer.from(new TextDecoder(wide).decode(bytes)).toString('latin1');
  return Buffer.from(bytes.subarray(mark === 'efbbbf' ? 3 : 0)).toString('latin1');
}

/** For text that is not the salt: its bytes read as UTF-8. */
export function readable(text: string): string {
  return Buffer.from(text, 'latin1').toString();
}

export function parseIni(bytes: Uint8Array, file: string): Section[] {
  const sections = new Map<string, Section>();
  let section: Section | undefined;
  let open: { setting: Setting; indent: number; blankLines: number } | undefined;

  for (const [index, raw] of decodeIni(bytes, file)
    .split(/\r\n|\r|\n/)
    .entries()) {
    const place = { file, line: index + 1 };
    const text = strip(raw);
    if (raw.includes('\0')) throw new ConfigError(place, 'this is not text; save the file as UTF-8');
    if (text.startsWith('#') || text.startsWith(';')) continue;
    if (text === '') {
      if (open) open.blankLines++;
    } else if (open && indentOf(raw) > open.indent) {
      open.setting.value += '\n'.repeat(open.blankLines + 1) + text;
      open.setting.lastLine = place.line;
      open.blankLines = 0;
    } else if (text.startsWith('[') && text.lastIndexOf(']') > 1) {
      section = openSection(sections, text.slice(1, text.lastIndexOf(']')), place);
      open = undefined;
    } else {
      open = { setting: addSetting(section, text, place), indent: indentOf(raw), blankLines: 0 };
    }
  }

  const defaults = [...(sections.get('DEFAULT')?.settings ?? [])];
  sections.delete('DEFAULT');
  if (defaults.length * sections.size > MAX_BYTES) {
    throw new ConfigError({ file }, '[DEFAULT] has too many settings for this many sections');
  }
  return [...sections.values()].map((own) => ({ ...own, settings: new Map([...defaults, ...own.settings]) }));
}

function openSection(sections: Map<string, Section>, name: string, place: Place): Section {
  const earlier = sections.get(name);
  if (earlier && name !== 'DEFAULT') {
    throw new ConfigError(place, `section ${quote(name)} already began on line ${earlier.line}`);
  }
  const section = earlier ?? { ...place, name, settings: new Map<string, Setting>() };
  sections.set(name, section);
  return section;
}

function addSetting(section: Section | undefined, text: string, place: Required<Place>): Setting {
  // The line is not quoted: it may hold the salt, and errors reach logs.
  if (!section) throw new ConfigError(place, 'expected a [section] or a comment that begins with #');
  const split = text.search(/[=:]/);
  if (split < 1) throw new ConfigError(place, 'expected "option = value", a [section] or a comment');
  const spelling = strip(text.slice(0, split));
  const key = spelling.toLowerCase();
  const earlier = section.settings.get(key);
  if (earlier) throw new ConfigError(place, `${quote(key)} was already set on line ${earlier.line}`);
  const setting = {
    ...place,
    key,
    spelling,
    value: strip(text.slice(split + 1)),
    section: section.name,
    lastLine: place.line,
  };
  section.settings.set(key, setting);
  return setting;
}

/** A setting with `%%` and `%(option)s` expanded. */
export function settingOf(section: Section, key: string): Setting | undefined {
  const setting = section.settings.get(key);
  if (!setting) return undefined;
  const fail = (reason: string): never => {
    throw new ConfigError(setting, `${key} ${reason}`);
  };
  let expansions = 0;
  const expand = (value: string): string => {
    if (value.length > MAX_VALUE_LENGTH) fail('is longer than 64 KiB');
    return value.replace(/%(?:%|\(([^)]+)\)s)?/g, (match, name: string | undefined) => {
      if (match === '%%') return '%';
      if (name === undefined) return fail('has a lone %; write %% for a percent sign');
      if (++expansions > MAX_EXPANSIONS) return fail('refers to itself, or to too many options');
      const other = section.settings.get(name.toLowerCase());
      return other ? expand(other.value) : fail(`refers to ${quote(name)}, which is not set`);
    });
  };
  return { ...setting, value: expand(setting.value) };
}
