import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import tls from 'node:tls';
import { nkeys } from 'nats';
import { pino } from 'pino';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { NatsBus } from '#bus';
import { natsOptions } from '../../packages/host/nats/access.js';
import { HostConfig } from '../../packages/host/store/config.js';
import { StoreDir } from '../../packages/host/store/dir.js';
import {
  eventually,
  freePorts,
  makeCertificate,
  md5,
  seededBytes,
  spawnNats,
  startStore,
  tempFolder,
} from '../support/index.js';
import { makeOperator, seedOf } from './keys.js';

const folder = tempFolder();
afterAll(() => fs.rmSync(folder, { recursive: true }));

function save(name: string, text: string) {
  fs.writeFileSync(path.join(folder, name), text);
  return path.join(folder, name);
}

async function serve(settings: object) {
  const port = await freePorts();
  const config = { listen: `127.0.0.1:${port}`, jetstream: { store_dir: `${folder}/${port}` }, ...settings };
  const server = await spawnNats(save(`${port}.conf`, JSON.stringify(config, null, 1)));
  onTestFinished(async () => void (await server.stop('SIGKILL')));
  return port;
}

/** Joins as a host with these keys in its apus.json would, and waits for a message of its own. */
async function echo(port: number, settings: Partial<HostConfig>) {
  const config = HostConfig.parse({ version: 1, nats: [`127.0.0.1:${port}`], ...settings });
  const options = await natsOptions(new StoreDir(folder), config, 'operator');
  const bus = await NatsBus.connect(options!, pino({ level: 'silent' }));
  let heard = '';
  bus.subscribe('echo', (data) => (heard = data.toString()));
  bus.publish('echo', [Buffer.from('hello')]);
  return eventually(() => heard).finally(() => bus.close());
}

test('a store runs on a server that takes only .creds files', async () => {
  const { settings, creds } = makeOperator();
  const port = await serve(settings);
  const args = ['--nats', `127.0.0.1:${port}`, '--nats-creds', save('user.creds', creds)];
  const store = await startStore({ args });
  onTestFinished(() => store.close());
  const body = seededBytes(3_000_000);
  await store.put('o', body);
  expect(md5(await store.get('o'))).toBe(md5(body));
  expect((await store.status()).devices).toHaveLength(8);

  await expect(echo(port, {})).rejects.toThrow(/authorization/i);
  const foreign = save('foreign.creds', makeOperator().creds);
  await expect(echo(port, { natsCreds: foreign })).rejects.toThrow(/authorization/i);
});

test('an NKey signs in, and another does not', async () => {
  const user = nkeys.createUser();
  const port = await serve({ authorization: { users: [{ nkey: user.getPublicKey() }] } });
  expect(await echo(port, { natsNkey: save('user.nk', `${seedOf(user)}\n`) })).toBe('hello');
  const other = save('other.nk', seedOf(nkeys.createUser()));
  await expect(echo(port, { natsNkey: other })).rejects.toThrow(/authorization/i);
});

test('a key file that is missing or holds something else is named', async () => {
  const port = await serve({});
  const wrong = save('wrong', 'a secret');
  await expect(echo(port, { natsNkey: wrong })).rejects.toThrow(`${wrong} does not hold a NATS user's NKey`);
  await expect(echo(port, { natsCreds: wrong })).rejects.toThrow(`${wrong} does not hold a NATS user's JWT`);
  await expect(echo(port, { natsCreds: 'missing' })).rejects.toThrow(path.join(folder, 'missing'));
  await expect(echo(port, { natsCreds: wrong, natsNkey: wrong })).rejects.toThrow('not both');
});

test('a server that says nothing before TLS is reached, if its certificate is trusted', async () => {
  const { cert, key } = makeCertificate(folder);
  // nats-server 2.9 has no `handshake_first`, so a relay in front of it does the handshake.
  const behind = await serve({ tls: { cert_file: cert, key_file: key }, allow_non_tls: true });
  const front = tls.createServer({ cert: fs.readFileSync(cert), key: fs.readFileSync(key) }, (client) => {
    const server = net.connect(behind, '127.0.0.1');
    client.on('error', () => server.destroy()).pipe(server);
    server.on('error', () => client.destroy()).pipe(client);
  });
  await once(front.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void front.close());
  const { port } = front.address() as net.AddressInfo;

  expect(await echo(port, { natsTlsFirst: true, natsCa: cert })).toBe('hello');
  const natsCa = makeCertificate(folder, 'other').cert;
  await expect(echo(port, { natsTlsFirst: true, natsCa })).rejects.toThrow('certificate');
});
