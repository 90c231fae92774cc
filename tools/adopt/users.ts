import { ACCOUNT_PREFIX, storageAccount, UserError, Users } from '#auth';
import type { Section } from '#ring';
import { systemRandom } from '#runtime';
import type { Findings } from './findings.js';
import { pipelineOf, proxiesIn, filterName } from './proxies.js';

const utf8 = (bytes: string): string => Buffer.from(bytes, 'latin1').toString();

const isTempauth = ({ name, settings }: Section): boolean =>
  [name, settings.get('use')?.value, settings.get('paste.filter_factory')?.value].some((text) =>
    text?.includes('tempauth'),
  );

/** Swift's sample file has users with published keys, and stays on many a proxy that does not use them. */
function tempauthSections(swiftDir: string, findings: Findings): Section[] {
  return proxiesIn(swiftDir).flatMap((sections) => {
    const used = pipelineOf(sections);
    return sections.filter(isTempauth).filter(({ name, file }) => {
      const isUsed = used.length === 0 || used.includes(filterName(name));
      if (!isUsed) findings.add('unused-users', `${file}, [${name}]`);
      return isUsed;
    });
  });
}

/** The users of every tempauth filter that a proxy in Swift's folder uses. */
export function readSwiftUsers(swiftDir: string, findings: Findings): Users {
  let users = Users.create(systemRandom);
  for (const { settings } of tempauthSections(swiftDir, findings)) {
    for (const { key, spelling, value, file, line } of settings.values()) {
      const refuse = (why: string): void => findings.add('user', `${file}, line ${line}`, why);
      if (key === 'reseller_prefix' && value.replace(/_?$/, '_') !== ACCOUNT_PREFIX)
        refuse(
          `accounts begin with ${ACCOUNT_PREFIX}; others are reached only by a reseller admin's console`,
        );
      if (key === 'auth_prefix' && !/^\/*(auth\/*)?$/.test(value)) refuse('clients sign in at /auth/v1.0');
      if (key.endsWith('require_group') && value) refuse('there are no service tokens');

      const [, encoded, ...parts] = /^user(64)?_([^_]*)_(.*)$/.exec(spelling) ?? [];
      const [account, user] = parts.map((part) =>
        Buffer.from(part, encoded ? 'base64' : 'latin1').toString(),
      );
      if (account === undefined || user === undefined) continue;
      const [secret = '', ...groups] = utf8(value).replaceAll('%%', '%').split(/\s+/);
      if (groups.includes('.reseller_reader')) refuse('there is no group .reseller_reader');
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
