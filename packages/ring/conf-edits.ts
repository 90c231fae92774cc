// Edits that keep the rest of an operator's swift.conf, comments and line ends included.
import { decodeIni } from './ini.js';
import type { Policy } from './policy.js';
import { formatPolicy, formatSetting, parseSwiftConf, policySectionOf } from './swift-conf.js';

function editLines(bytes: Uint8Array, edit: (lines: string[]) => void): Uint8Array {
  const text = decodeIni(bytes, 'swift.conf');
  const lineEnd = /\r\n|\r|\n/;
  const lines = text.split(lineEnd);
  if (lines.at(-1) === '') lines.pop();
  edit(lines);
  return Buffer.from([...lines, ''].join(lineEnd.exec(text)?.[0] ?? '\n'), 'latin1');
}

/** Sets one option of a policy that has a section. */
export function withPolicyOption(
  bytes: Uint8Array,
  index: number,
  key: string,
  value: string | number,
): Uint8Array {
  const section = policySectionOf(bytes, index)!;
  const ownLines = [...section.settings.values()].filter((setting) => setting.section === section.name);
  const existing = ownLines.find((setting) => setting.key === key);
  return editLines(bytes, (lines) => {
    // A line that is indented differently from the next would swallow it, or be swallowed.
    const { line, lastLine } = existing ?? ownLines[0]!;
    const indent = /^\s*/.exec(lines[line - 1]!)![0];
    lines.splice(line - 1, existing ? lastLine - line + 1 : 0, indent + formatSetting(key, value));
  });
}

export function withPolicy(bytes: Uint8Array, policy: Policy): Uint8Array {
  const { defaultPolicy } = parseSwiftConf(bytes);
  const append = (to: Uint8Array, added: Policy): Uint8Array =>
    editLines(to, (lines) => lines.push(...formatPolicy(added)));
  // A lone policy is the default without saying so, and may not even have a section.
  const explicit = policySectionOf(bytes, defaultPolicy.index) ? bytes : append(bytes, defaultPolicy);
  return append(
    withPolicyOption(explicit, defaultPolicy.index, 'default', policy.isDefault ? 'no' : 'yes'),
    policy,
  );
}
