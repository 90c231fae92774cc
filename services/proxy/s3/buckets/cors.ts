// The calls that get, put and delete a bucket's CORS rules. ../cross-origin.ts applies the rules to requests.
import { isFieldName } from '../../http/fields.js';
import type { CorsRule } from '../cross-origin.js';
import { S3Error } from '../errors.js';
import { itemsOf, malformed, type XmlElement } from '../payload/parse-xml.js';
import { element, fields } from '../xml.js';
import { settingRoutes } from './xml-setting.js';

const MAX_RULES = 100;
const MAX_ID_LENGTH = 255;
const MAX_AGE_SECONDS = 2 ** 31 - 1;
const METHODS = ['GET', 'HEAD', 'PUT', 'POST', 'DELETE'];
const ELEMENTS = ['ID', 'AllowedOrigin', 'AllowedMethod', 'AllowedHeader', 'ExposeHeader', 'MaxAgeSeconds'];
const SHOWN_CHARACTERS = 100;

function parseRule({ children }: XmlElement, index: number): CorsRule {
  const rule = `CORS rule ${index + 1}`;
  const stranger = children.find((child) => !ELEMENTS.includes(child.name) || child.children.length > 0);
  if (stranger) throw malformed(`${rule} cannot have this <${stranger.name.slice(0, SHOWN_CHARACTERS)}>.`);

  const textsOf = (name: string, isValid: (text: string) => boolean, demand: string): string[] => {
    const texts = children.filter((child) => child.name === name).map(({ text }) => text.trim());
    const wrong = texts.find((text) => !isValid(text))?.slice(0, SHOWN_CHARACTERS);
    if (wrong === undefined) return texts;
    throw new S3Error('InvalidRequest', `In ${rule}, the ${name} "${wrong}" must ${demand}.`);
  };
  const hasOneWildcard = (text: string): boolean => text.indexOf('*') === text.lastIndexOf('*');

  const origins = textsOf(
    'AllowedOrigin',
    (text) => /^[!-~]+$/.test(text) && hasOneWildcard(text),
    'be ASCII without spaces, with at most one *',
  );
  const methods = textsOf(
    'AllowedMethod',
    (text) => METHODS.includes(text),
    `be one of ${METHODS.join(', ')}`,
  );
  const headers = textsOf(
    'AllowedHeader',
    (text) => isFieldName(text) && hasOneWildcard(text),
    "be one header's name, with at most one *",
  );
  const exposed = textsOf(
    'ExposeHeader',
    (text) => isFieldName(text) && /^[!-~]+$/.test(text) && !text.includes('*'),
    "be one header's name, without a *",
  );
  const ids = textsOf(
    'ID',
    (text) => text.length <= MAX_ID_LENGTH,
    `have at most ${MAX_ID_LENGTH} characters`,
  );
  const ages = textsOf(
    'MaxAgeSeconds',
    (text) => /^\d+$/.test(text) && Number(text) <= MAX_AGE_SECONDS,
    `be a whole number up to ${MAX_AGE_SECONDS}`,
  );
  if (origins.length === 0 || methods.length === 0)
    throw malformed(`${rule} needs an <AllowedOrigin> and an <AllowedMethod>.`);
  if (ids.length > 1 || ages.length > 1) throw malformed(`${rule} takes one <ID> and one <MaxAgeSeconds>.`);
  return { id: ids[0], origins, methods, headers, exposed, maxAge: ages.map(Number)[0] };
}

export function parseCorsRules(root: XmlElement): CorsRule[] {
  const rules = itemsOf(root, 'CORSRule');
  if (rules.length === 0 || rules.length > MAX_RULES)
    throw malformed(`it must have 1 to ${MAX_RULES} CORS rules.`);
  return rules.map(parseRule);
}

function ruleElement({ id, origins, methods, headers, exposed, maxAge }: CorsRule): string {
  return element(
    'CORSRule',
    fields({ ID: id }),
    ...origins.map((AllowedOrigin) => fields({ AllowedOrigin })),
    ...methods.map((AllowedMethod) => fields({ AllowedMethod })),
    ...headers.map((AllowedHeader) => fields({ AllowedHeader })),
    ...exposed.map((ExposeHeader) => fields({ ExposeHeader })),
    fields({ MaxAgeSeconds: maxAge }),
  );
}

export const BUCKET_CORS = settingRoutes<CorsRule[]>({
  name: 'cors',
  when: 'cors',
  root: 'CORSConfiguration',
  actions: { get: 's3:GetBucketCORS', put: 's3:PutBucketCORS' },
  absent: 'NoSuchCORSConfiguration',
  // A preflight is not signed, so it can find a bucket only by its name.
  claimsName: true,
  parse: parseCorsRules,
  render: (rules) => rules.map(ruleElement),
});
