// The calls that get, put and delete a bucket's CORS rules. ../cross-origin.ts applies the rules to requests.
import { type CorsRule, MAX_CORS_RULES, wrongCorsValue } from '#gateway';
import { S3Error } from '../errors.js';
import { itemsOf, malformed, type XmlElement } from '../payload/parse-xml.js';
import { element, fields } from '../xml.js';
import { settingRoutes } from './xml-setting.js';

const ELEMENTS = ['ID', 'AllowedOrigin', 'AllowedMethod', 'AllowedHeader', 'ExposeHeader', 'MaxAgeSeconds'];
const SHOWN_CHARACTERS = 100;

function parseRule({ children }: XmlElement, index: number): CorsRule {
  const rule = `CORS rule ${index + 1}`;
  const stranger = children.find((child) => !ELEMENTS.includes(child.name) || child.children.length > 0);
  if (stranger) throw malformed(`${rule} cannot have this <${stranger.name.slice(0, SHOWN_CHARACTERS)}>.`);

  const textsOf = (name: string): string[] =>
    children.filter((child) => child.name === name).map(({ text }) => text.trim());
  const [ids, ages] = [textsOf('ID'), textsOf('MaxAgeSeconds')];
  const parsed = {
    id: ids[0],
    origins: textsOf('AllowedOrigin'),
    methods: textsOf('AllowedMethod'),
    headers: textsOf('AllowedHeader'),
    exposed: textsOf('ExposeHeader'),
    maxAge: ages.map((text) => (/^\d+$/.test(text) ? Number(text) : NaN))[0],
  };
  const wrong = wrongCorsValue(parsed, index);
  if (wrong) throw new S3Error('InvalidRequest', wrong);
  if (parsed.origins.length === 0 || parsed.methods.length === 0)
    throw malformed(`${rule} needs an <AllowedOrigin> and an <AllowedMethod>.`);
  if (ids.length > 1 || ages.length > 1) throw malformed(`${rule} takes one <ID> and one <MaxAgeSeconds>.`);
  return parsed;
}

export function parseCorsRules(root: XmlElement): CorsRule[] {
  const rules = itemsOf(root, 'CORSRule');
  if (rules.length === 0 || rules.length > MAX_CORS_RULES)
    throw malformed(`it must have 1 to ${MAX_CORS_RULES} CORS rules.`);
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
