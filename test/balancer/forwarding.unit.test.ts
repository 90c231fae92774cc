import { pino } from 'pino';
import { describe, expect, test } from 'vitest';
import { ClientResolver, publicUrlProblem, trustedProxiesProblem } from '#forwarding';
import { HostConfig, publicUrlOf, withFlags } from '../../packages/host/store/config.js';

const TRUSTED = ['10.0.0.5', '10.0.1.0/24', 'fd00::/64'];

function resolver(trusted: string[] | undefined = TRUSTED) {
  const warnings: { msg: string; address: string }[] = [];
  const clients = new ClientResolver(trusted, pino({}, { write: (line) => warnings.push(JSON.parse(line)) }));
  const clientOf = (remoteAddress: string, addresses?: string, protocols?: string, more = {}) =>
    clients.clientOf({
      socket: { remoteAddress, ...more } as never,
      headers: { 'x-forwarded-for': addresses, 'x-forwarded-proto': protocols },
    });
  return { clientOf, warnings };
}

describe('the client behind trusted proxies', () => {
  test.each([
    ['one balancer', '10.0.0.5', '203.0.113.7', '203.0.113.7'],
    ['a client that claims another address', '10.0.0.5', '198.51.100.1, 203.0.113.7', '203.0.113.7'],
    ['a client that claims a trusted address', '10.0.0.5', '10.0.1.1,203.0.113.7', '203.0.113.7'],
    ['a chain', '10.0.0.5', '198.51.100.1, 203.0.113.7, fd00::9, 10.0.1.200', '203.0.113.7'],
    ['a client that is itself trusted', '10.0.0.5', '10.0.1.9', '10.0.1.9'],
    ['a listener on both families', '::ffff:10.0.0.5', '::FFFF:cb00:7107', '203.0.113.7'],
    ['IPv6, in any spelling', 'fd00::1', '2001:DB8:0:0::1', '2001:db8::1'],
    ['an IPv4 port', '10.0.0.5', '203.0.113.7:4711', '203.0.113.7'],
    ['an IPv6 port', '10.0.0.5', '[2001:db8::1]:4711', '2001:db8::1'],
    ['a zone', '10.0.0.5', 'fe80::1%eth0', 'fe80::1'],
    ['an entry that is no address', '10.0.0.5', '203.0.113.7, unknown, 10.0.1.3', '10.0.1.3'],
    ['an empty header', '10.0.0.5', '', '10.0.0.5'],
    ['an endless chain', '10.0.0.5', `203.0.113.7${',10.0.1.3'.repeat(5000)}`, '10.0.1.3'],
    ['a peer beside the range', '10.0.2.1', '203.0.113.7', '10.0.2.1'],
  ])('%s', (_, peer, addresses, client) => {
    expect(resolver().clientOf(peer, addresses).address).toBe(client);
  });

  test.each([
    ['203.0.113.7', 'HTTPS', true],
    [undefined, 'https', true],
    ['203.0.113.7', 'http', false],
    ['203.0.113.7', 'wss', false],
    ['198.51.100.1, 203.0.113.7', 'https, http', false],
    ['203.0.113.7, 10.0.1.3', 'https, http', true],
    ['203.0.113.7, 10.0.1.3', 'https', true],
  ])('for %s over %s, secure is %s', (addresses, protocols, secure) => {
    for (const socket of [{}, { encrypted: true }])
      expect(resolver().clientOf('10.0.0.5', addresses, protocols, socket).secure).toBe(secure);
  });

  test('the headers of others are ignored, with one warning that names the flag', () => {
    const { clientOf, warnings } = resolver([]);
    expect(clientOf('10.0.0.5', undefined, undefined, { encrypted: true }).secure).toBe(true);
    expect(warnings).toEqual([]);
    for (const address of ['10.0.0.5', '10.0.0.6'])
      expect(clientOf(address, '203.0.113.7', 'https')).toEqual({ address, secure: false });
    expect(warnings).toMatchObject([
      { address: '10.0.0.5', msg: expect.stringContaining('--trusted-proxies') },
    ]);
  });
});

describe('configuration', () => {
  test.each(['lb.example.com', '10.0.0.0/33', 'fd00::/129', '10.0.0', '10.0.0.1:80', '10.0.0.0/', '*'])(
    '%s is no trusted proxy',
    (range) => expect(trustedProxiesProblem(['::1', range])).toContain(`"${range}" is neither`),
  );

  test.each([
    ['s3.example.com:443', 'must begin with'],
    ['ftp://s3.example.com', 'must begin with'],
    ['https://', 'not valid'],
    ['https:///s3', 'not valid'],
    ['https://s3.example.com:99999', 'not valid'],
    ['https://a.example.com,b.example.com', 'not valid'],
    ['https://ann:secret@s3.example.com', 'password'],
    ['https://s3.example.com/storage', 'path'],
    ['https://s3.example.com/?a', 'query'],
  ])('%s is no public URL', (url, cause) => expect(publicUrlProblem(url)).toContain(cause));

  test('the keys are checked and tidied, and an empty flag removes them', () => {
    const parse = (keys: object) => HostConfig.parse({ version: 1, ...keys });
    const config = parse({ publicUrl: 'HTTPS://Bücher.example:443/ ', trustedProxies: ['10.0.0.0/8\r'] });
    expect(publicUrlOf(config)).toBe('https://xn--bcher-kva.example');
    expect(config.trustedProxies).toEqual(['10.0.0.0/8']);
    expect(withFlags(config, { publicUrl: '', trustedProxies: [] })).toStrictEqual(parse({}));
    expect(() => parse({ publicUrl: 'https://a/b' })).toThrow('cannot have a path');
    expect(() => parse({ trustedProxies: ['lb'] })).toThrow('neither an IP address');
  });
});
