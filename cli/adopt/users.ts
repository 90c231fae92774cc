import fs from 'node:fs';
import path from 'node:path';
import { ACCOUNT_PREFIX, storageAccount, UserError, Users } from '#auth';
import { parseIni, type Section } from '#ring';
import { systemRandom } from '#runtime';
import type { Findings } from './findings.js';

const utf8 = (bytes: string): string => Buffer.from(bytes, 'latin1').toString();

function tempauthSections(swiftDir: string): Section[] {
  const files = fs.readdirSync(swiftDir, { recursive: true, encoding: 'utf8' }).sort();
  return files
    .filter((name) => name.endsWith('.conf'))
    .flatMap((name) => {
      const file = path.join(swiftDir, name);
      const bytes = fs.statSync(file).isFile() ? fs.readFileSync(file) : undefined;
      if (!bytes?.includes('tempauth')) return [];
      return parseIni(bytes, file).filter(({ name: title, settings }) =>
        [title, settings.get('use')?.value, settings.get('paste.filter_factory')?.value].some((text) =>
          text?.includes('tempauth'),
        ),
      );
    });
}

/** The users of every tempauth filter that is configured in Swift's folder. */
export function readSwiftUsers(swiftDir: string, findings: Findings): Users {
  let users = Users.create(systemRandom);
  for (const { settings } of tempauthSections(swiftDir)) {
    for (const { key, spelling, value, file, line } of settings.values()) {
      const refuse = (why: string): void => findings.add('user', `${file}, line ${line}`, why);
      if (key === 'reseller_prefix' && value.replace(/_?$/, '_') !== ACCOUNT_PREFIX)
        refuse(
          `accounts begin with ${ACCOUNT_PREFIX}; for others, give their users the account's name as a group`,
        );
      if (key.endsWith('require_group') && value) refuse('there are no service tokens');

      const [, encoded, ...parts] = /^user(64)?_([^_]*)_(.*)$/.exec(spelling) ?? [];
      const [account, user] = parts.map((part) =>
        Buffer.from(part, encoded ? 'base64' : 'latin1').toString(),
      );
      if (account === undefined || user === undefined) continue;
      const [secret = '', ...groups] = utf8(value).replaceAll('%%', '%').split(/\s+/);
      const url = /:\/\/|\$HOST/.test(groups.at(-1) ?? '') ? groups.pop() : undefined;
      if (url && !url.endsWith(`/${encodeURIComponent(storageAccount({ account }))}`))
        refuse(`its storage URL would end in ${storageAccount({ account })}`);
      try {
        users = users.with({ account, user, key: secret, groups });
      } catch (error) {
        if (!(error instanceof UserError)) throw error;
        refuse(error.message);
      }
    }
  }
  if (users.all.length === 0) findings.add('no-users', swiftDir);
  return users;
}
