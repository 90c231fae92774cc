// Uploads by form and by presigned URL, from a plain client and from a page in Chromium.
import { createHmac, hash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { launchBrowser } from '../console/browser.js';
import { replyTo } from '../support/client.js';
import { encodeForm, encodePolicy, type Fields, signedFields } from './form-support.js';
import { Bucket, exists, raw, s3, store, textOf, useSharedBucket } from './shared-bucket.js';
import { bytesOf, codeIn } from './support.js';

useSharedBucket();

const formOf = (fields: Fields, content: string | Buffer = 'hello') =>
  encodeForm([...Object.entries(fields), ['file', new File([content], 'my é.txt', { type: 'text/html' })]]);

async function post(fields: Fields, content?: string | Buffer, { bucket = Bucket, headers = {} } = {}) {
  const form = await formOf(fields, content);
  return raw.http.request('POST', `/${bucket}`, {
    body: form.body,
    headers: { ...form.headers, ...headers },
  });
}

test('a form stores what a PUT with the same headers would', async () => {
  const content = randomBytes(3_000_000);
  const ChecksumSHA256 = hash('sha256', content, 'base64');
  const fields = {
    key: 'in/${filename}',
    acl: 'private',
    'Content-Type': 'image/png',
    'Cache-Control': 'no-cache',
    'x-amz-meta-colour': 'blue',
    'x-amz-checksum-algorithm': 'SHA256',
    'x-amz-checksum-sha256': ChecksumSHA256,
    tagging: '<Tagging><TagSet><Tag><Key>a b</Key><Value>c&amp;d</Value></Tag></TagSet></Tagging>',
    success_action_status: '201',
  };
  const signed = signedFields(Bucket, fields, { conditions: [['starts-with', '$key', 'in/']] });
  const [Key, ETag] = ['in/my é.txt', `"${hash('md5', content)}"`];
  expect(await post({ ...signed, 'x-ignore-this': '1' }, content)).toMatchObject({
    status: 201,
    headers: { etag: ETag, location: `${store.url}/shared/in/my%20%C3%A9.txt` },
    text: expect.stringContaining(`<Bucket>shared</Bucket><Key>${Key}</Key>`),
  });
  expect((await bytesOf(s3, Bucket, Key)).equals(content)).toBe(true);
  expect(await s3.headObject({ Bucket, Key, ChecksumMode: 'ENABLED' })).toMatchObject({
    ContentType: 'image/png',
    CacheControl: 'no-cache',
    Metadata: { colour: 'blue' },
    ChecksumSHA256,
  });
  expect((await s3.getObjectTagging({ Bucket, Key })).TagSet).toEqual([{ Key: 'a b', Value: 'c&d' }]);
});

test("version 2 signs a form too, and the file's own type does not count", async () => {
  const success_action_redirect = 'https://app.test/done?a=1#top';
  const policy = encodePolicy([{ bucket: Bucket }, { key: 'v&2' }, { success_action_redirect }]);
  const signature = createHmac('sha1', 'testing').update(policy).digest('base64');
  const fields = { key: 'v&2', success_action_redirect, AWSAccessKeyId: 'test:tester', policy, signature };
  const location = `https://app.test/done?a=1&bucket=shared&key=v%262&etag=%22${hash('md5', 'hello')}%22#top`;
  expect(await post(fields)).toMatchObject({ status: 303, headers: { location } });
  expect((await s3.headObject({ Bucket, Key: 'v&2' })).ContentType).toBe('binary/octet-stream');
});

test('a refused form leaves the object as it was', async () => {
  const signed = (more: Fields = {}, options = {}) =>
    signedFields(Bucket, { key: 'digits', ...more }, options);
  const between = (least: number, most: number) =>
    signed({}, { conditions: [['content-length-range', least, most]] });
  const refusals: [Fields, string][] = [
    [{ key: 'digits' }, 'AccessDenied'],
    [signed({}, { keys: 'test:tester wrong' }), 'SignatureDoesNotMatch'],
    [signed({}, { keys: 'test:tester3 testing3' }), 'AccessDenied'],
    [signed({}, { seconds: -1 }), 'AccessDenied'],
    [{ ...signed({ key: 'other' }), key: 'digits' }, 'AccessDenied'],
    [{ ...signed(), 'Content-Type': 'text/html' }, 'AccessDenied'],
    [signedFields('another', { key: 'digits' }), 'AccessDenied'],
    [between(0, 4), 'EntityTooLarge'],
    [between(6, 9), 'EntityTooSmall'],
    [signed({ 'x-amz-checksum-crc32': 'AAAAAA==' }), 'BadDigest'],
    [signed({ 'Content-MD5': hash('md5', 'other', 'base64') }), 'BadDigest'],
    [signed({ 'If-None-Match': '*' }), 'PreconditionFailed'],
    [signed({ 'x-amz-server-side-encryption': 'aws:kms:dsse' }), 'NotImplemented'],
    [signed({ 'x-amz-storage-class': 'GLACIER' }), 'NotImplemented'],
  ];
  for (const [fields, code] of refusals)
    expect(codeIn(await post(fields)), JSON.stringify(fields)).toBe(code);
  const unsigned = { headers: { 'x-amz-server-side-encryption': 'AES256' } };
  expect(codeIn(await post(signed(), 'hello', unsigned))).toBe('NotImplemented');
  const { headers, body } = await formOf(signed());
  const cut = await raw.http.request('POST', '/shared', { headers, body: body.subarray(0, -4) });
  expect(codeIn(cut)).toBe('MalformedPOSTRequest');
  expect(await textOf('digits')).toBe('0123456789');
  expect((await post({ ...between(5, 5) })).status).toBe(204);
  expect(await textOf('digits')).toBe('hello');
});

test('a file that is too large is refused while it is still being sent', async () => {
  const fields = signedFields(Bucket, { key: 'large' }, { conditions: [['content-length-range', 0, 1000]] });
  const { headers, body } = await formOf(fields, Buffer.alloc(1_000_000));
  const request = raw.http.open('POST', '/shared', { ...headers, 'content-length': body.length });
  request.write(body.subarray(0, 100_000));
  expect(codeIn(await replyTo(request))).toBe('EntityTooLarge');
  request.destroy();
  expect(await exists('large')).toBe(false);
});

test("a bucket's policy sees a form's fields as headers, and may let anyone send one", async () => {
  const bucket = 'dropbox';
  const Condition = {
    StringEquals: { 's3:x-amz-storage-class': 'STANDARD', 'aws:Referer': 'https://app.test/' },
  };
  const statement = { Principal: '*', Action: 's3:PutObject', Resource: 'arn:aws:s3:::dropbox/in/*' };
  const Statement = [
    { ...statement, Effect: 'Allow', Condition },
    { ...statement, Effect: 'Deny', Condition: { StringEquals: { 's3:authType': 'POST' } } },
  ];
  await s3.createBucket({ Bucket: bucket });
  await s3.putBucketPolicy({ Bucket: bucket, Policy: JSON.stringify({ Version: '2012-10-17', Statement }) });
  const send = async (fields: Fields, referer = 'https://app.test/') =>
    codeIn(await post(fields, 'hello', { bucket, headers: { referer } }));
  const fields = { key: 'in/a', 'x-amz-storage-class': 'STANDARD' };
  expect(await send({ key: 'in/a' })).toBe('AccessDenied');
  expect(await send({ ...fields, key: 'out/a' })).toBe('AccessDenied');
  expect(await send({ ...fields, referer: 'https://app.test/' }, 'elsewhere')).toBe('AccessDenied');
  expect(await send({ ...fields, acl: 'public-read' })).toBe('AccessDenied');
  expect(await send(signedFields(bucket, fields))).toBe('AccessDenied');
  expect(await send(fields)).toBe(204);

  expect(await send(signedFields(bucket, { key: 'public', acl: 'public-read' }))).toBe(204);
  expect((await raw.http.request('GET', '/dropbox/public')).text).toBe('hello');
});

test("a form has no more rights than its access key's policy leaves", async () => {
  const { key: added } = JSON.parse(
    await store.run('key', 'add', 'test:tester', '--append-only', 'shared/logs/', '--json'),
  );
  const send = async (key: string) =>
    codeIn(await post(signedFields(Bucket, { key }, { keys: `${added.id} ${added.secret}` })));
  expect([await send('logs/a'), await send('logs/a'), await send('beside')]).toEqual([
    204,
    'AccessDenied',
    'AccessDenied',
  ]);
});

test('a page on another origin uploads where a CORS rule allows it, and is stopped elsewhere', async () => {
  const site = http.createServer((_, response) =>
    response.setHeader('Content-Type', 'text/html').end('<p>App'),
  );
  await once(site.listen(0, '127.0.0.1'), 'listening');
  const browser = await launchBrowser();
  onTestFinished(async () => {
    await browser.close();
    site.close();
  });
  const { port } = site.address() as AddressInfo;
  const [allowed, stranger] = [`http://127.0.0.1:${port}`, `http://localhost:${port}`];
  const rule = { AllowedMethods: ['PUT', 'POST'], AllowedHeaders: ['content-type'], ExposeHeaders: ['ETag'] };
  await s3.putBucketCors({
    Bucket,
    CORSConfiguration: { CORSRules: [{ AllowedOrigins: [allowed], ...rule }] },
  });

  const page = await browser.newPage();
  /** Without `fields` it is a PUT. */
  const upload = (url: string, fields?: Fields) =>
    page.evaluate(
      async ({ url, fields }) => {
        const file = new File(['from the page'], 'note.txt', { type: 'text/plain' });
        const form = new FormData();
        for (const [name, value] of Object.entries({ ...fields, file })) form.append(name, value);
        return fetch(url, fields ? { method: 'POST', body: form } : { method: 'PUT', body: file }).then(
          async (reply) => ({
            status: reply.status,
            etag: reply.headers.get('ETag'),
            text: await reply.text(),
          }),
          (error) => error.name,
        );
      },
      { url, fields },
    );
  const putTo = async (key: string) => upload(store.url + (await raw.presign('PUT', `/shared/${key}`)));
  const postTo = (key: string, options = {}) =>
    upload(`${store.url}/shared`, signedFields(Bucket, { key }, options));
  const etag = `"${hash('md5', 'from the page')}"`;

  await page.goto(allowed);
  expect(await putTo('put')).toMatchObject({ status: 200, etag });
  expect(await postTo('posted')).toMatchObject({ status: 204, etag });
  expect([await textOf('put'), await textOf('posted')]).toEqual(['from the page', 'from the page']);
  expect(await postTo('late', { seconds: -1 })).toMatchObject({
    status: 403,
    text: expect.stringContaining('expired'),
  });

  await page.goto(stranger);
  expect(await putTo('stopped')).toBe('TypeError');
  expect(await exists('stopped')).toBe(false);
  // A form needs no preflight, so the browser sends it, and only keeps the reply from the page.
  expect(await postTo('unseen')).toBe('TypeError');
  expect(await exists('unseen')).toBe(true);

  // A plain HTML form needs no rule, and ends on the page that it names.
  const fields = { key: 'html/${filename}', success_action_redirect: `${stranger}/done` };
  const inputs = Object.entries(
    signedFields(Bucket, fields, { conditions: [['starts-with', '$key', 'html/']] }),
  );
  await page.setContent(`<form action="${store.url}/shared" method="post" enctype="multipart/form-data" accept-charset="utf-8">
    ${inputs.map(([name, value]) => `<input type="hidden" name="${name}" value="${value}">`).join('')}
    <input type="file" name="file"><input type="submit" name="submit"></form>`);
  await page.setInputFiles('[name=file]', {
    name: 'é.txt',
    mimeType: 'text/plain',
    buffer: Buffer.from('chosen'),
  });
  await page.click('[name=submit]');
  await page.waitForURL((url) => url.port !== String(port) || url.pathname === '/done');
  expect(new URL(page.url()).searchParams.get('key')).toBe('html/é.txt');
  expect(await textOf('html/é.txt')).toBe('chosen');
});
