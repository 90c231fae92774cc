import { expect, test } from 'vitest';
import { parseCorsRules } from '../../services/proxy/s3/buckets/cors.js';
import { corsHeaders, preflight } from '../../services/proxy/s3/cross-origin.js';
import { parseXml } from '../../services/proxy/s3/payload/parse-xml.js';
import { isS3Request } from '../../services/proxy/s3/target.js';

const tag = (name: string, ...texts: string[]) => texts.map((text) => `<${name}>${text}</${name}>`).join('');
const GET = tag('AllowedMethod', 'GET');
const ANY = tag('AllowedOrigin', '*');
const parse = (...rules: string[]) =>
  parseCorsRules(
    parseXml(Buffer.from(tag('CORSConfiguration', tag('CORSRule', ...rules))), 'CORSConfiguration'),
  );

test.each([
  [[], '1 to 100'],
  [Array(101).fill(GET + ANY), '1 to 100'],
  [[GET + ANY, GET], 'rule 2 needs an <AllowedOrigin>'],
  [[ANY + tag('AllowedMethod', 'PATCH')], 'AllowedMethod "PATCH"'],
  [[GET + tag('AllowedOrigin', '*.*')], 'at most one *'],
  [[GET + ANY + tag('AllowedHeader', 'a, b')], "one header's name"],
  [[GET + ANY + tag('ExposeHeader', '*')], 'without a *'],
  [[GET + ANY + tag('ExposeHeader', 'a&#10;b')], "one header's name"],
  [[GET + ANY + tag('MaxAgeSeconds', '-1')], 'whole number'],
  [[GET + ANY + tag('ID', 'a', 'b')], 'takes one <ID>'],
  [[GET + ANY + tag('AllowedOrigins', '*')], '<AllowedOrigins>'],
])('bad rules are refused with their cause (%#)', (rules, cause) => {
  expect(() => parse(...rules)).toThrow(cause);
});

const RULES = JSON.stringify(
  parse(
    tag('AllowedOrigin', 'https://*.app.test', 'ab*ba') +
      tag('AllowedMethod', 'PUT') +
      tag('AllowedHeader', 'X-Amz-*'),
    GET + ANY,
  ),
);

test.each([
  ['https://a.app.test', 'PUT', 'x-amz-date, X-AMZ-META-A', 'https://a.app.test'],
  ['https://a.app.test', 'PUT', 'x-amz-date, range', 'AccessForbidden'],
  ['https://a.app.test.other.test', 'PUT', '', 'AccessForbidden'],
  ['aba', 'PUT', '', 'AccessForbidden'],
  ['https://a.app.test', 'DELETE', '', 'AccessForbidden'],
  ['null', 'GET', '', '*'],
  ['null', 'GET', 'a,'.repeat(101), 'BadRequest'],
  ['', 'GET', '', 'BadRequest'],
])('a preflight from %s for %s (%#)', (origin, method, asked, expected) => {
  const headers = {
    origin,
    'access-control-request-method': method,
    'access-control-request-headers': asked,
  };
  let outcome;
  try {
    outcome = preflight(RULES, { method: 'OPTIONS', headers }).headers['Access-Control-Allow-Origin'];
  } catch (error) {
    outcome = error.s3Code;
  }
  expect(outcome).toBe(expected);
});

test('every reply of a bucket with rules varies by origin, and a rule for all allows no credentials', () => {
  const namesFor = (headers: Record<string, string>) =>
    Object.keys(corsHeaders(RULES, { method: 'GET', headers }));
  expect(namesFor({})).toEqual(['Vary']);
  expect(namesFor({ origin: 'x' })).toEqual([
    'Access-Control-Allow-Origin',
    'Access-Control-Allow-Methods',
    'Vary',
  ]);
  expect(corsHeaders(undefined, { method: 'GET', headers: { origin: 'x' } })).toEqual({});
});

test.each([
  [
    'store.test',
    ['/photos', '/photos/', '/My_Photos/a'],
    ['/', '/readyz', '/info', '/healthcheck', '/v1', '//v1/a'],
  ],
  [
    'photos.store.test',
    ['/', '/a', '/v1/app.js', '/v2.0.1/app.zip', '/auth/logo.png', '/info/a.html'],
    ['/readyz', '/info', '/auth/v1.0', '/auth/v1/a/auth', '/v1/AUTH_a/c', '/endpoints/v2/AUTH_a'],
  ],
])('which unsigned requests to %s are for S3', (host, forS3, others) => {
  const isS3 = (path: string) => isS3Request({ headers: { host }, query: '', path } as never, ['store.test']);
  expect([...forS3, ...others].filter(isS3)).toEqual(forS3);
});
