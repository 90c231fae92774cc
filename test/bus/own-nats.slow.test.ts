import fs from 'node:fs';
import path from 'node:path';
import { connect, credsAuthenticator, nkeyAuthenticator } from 'nats';
import { expect, onTestFinished, test } from 'vitest';
import { ApusClient } from '#client';
import { eventually, freePorts, runApus, spawnApus, spawnNats } from '../support/index.js';
import { accountsWith, expectApiAndEvents, listen, Site, TESTER } from './foreign.js';
import { Nsc } from './nsc.js';

function newSite() {
  const site = new Site();
  onTestFinished(() => site.close());
  return site;
}

/** A DIR for another host, which has only this login's file. */
function hostWith(login: string, from: string, dir: string) {
  fs.cpSync(path.join(from, `etc/nats/bus.${login}.json`), path.join(dir, 'etc/bus.json'));
  return dir;
}

test('with NKeys, the servers hold no secret, and a guest in the account is noticed', async () => {
  const site = newSite();
  const { store, port, signIn } = await site.withAccounts('nkey');
  await expectApiAndEvents(await signIn('shop'));
  expect(fs.readFileSync(`${store.dir}/etc/nats/apus-account.conf`, 'utf8')).not.toMatch(/password|"SU/);
  expect(await store.run('ls', 'c')).toContain('large');
  expect(store.log).not.toMatch(/isolated|NATS refused/);

  const proxyHost = hostWith('proxy', store.dir, `${site.folder}/proxy`);
  const { seeds } = JSON.parse(fs.readFileSync(`${proxyHost}/etc/bus.json`, 'utf8'));
  expect(Object.keys(seeds)).toEqual(['proxy']);
  await site.connect(port, { name: 'debugger', authenticator: nkeyAuthenticator(Buffer.from(seeds.proxy)) });
  expect((await runApus(['status', '--dir', proxyHost])).stdout).toContain(
    'warning: The bus is not isolated: Apus shares the NATS account APUS with "debugger" at 127.0.0.1.',
  );
});

test('in operator mode, the printed commands open the API and one account of events, and close them again', async () => {
  const site = newSite();
  const [port, dir, nsc] = [await freePorts(), `${site.folder}/store`, new Nsc()];
  const apply = async (...args: string[]) => nsc.run((await runApus(['bus', ...args, '--dir', dir])).stdout);
  await apply('account', `127.0.0.1:${port}`, '--auth', 'creds');
  for (const name of ['SHOP', 'BLOG']) {
    const user = `--account ${name} --name ${name}`;
    nsc.run(
      `nsc add account --name ${name}\nnsc add user ${user}\nnsc generate creds ${user} --output-file ${name}`,
    );
    await apply('grant', name, 'AUTH_test');
  }
  await apply('revoke', 'BLOG');
  await site.serve(port, nsc.settings);
  for (const [name, text] of nsc.files) fs.writeFileSync(`${site.folder}/${name}`, text);
  const signIn = (name: string) =>
    site.connect(port, { authenticator: credsAuthenticator(Buffer.from(nsc.files.get(name)!)) });

  // The proxy runs apart, so that the permissions of its own login are tried too.
  const store = await site.store({ dir, args: ['--nats-creds', `${site.folder}/apus-operator.creds`] });
  await store.stop();
  const processes = ['storage', 'proxy'].map((role) =>
    spawnApus(['run', role, '--dir', dir, '--nats-creds', `${site.folder}/apus-${role}.creds`]),
  );
  onTestFinished(async () => void (await Promise.all(processes.map((one) => one.stop('SIGKILL')))));
  await Promise.all(processes.map((one) => one.printed('ready')));

  const [shop, blog] = await Promise.all(['SHOP', 'BLOG'].map(signIn));
  const [inShop, inBlog] = await Promise.all([listen(shop, '>'), listen(blog, 'apus.events.>')]);
  const other = new ApusClient(shop, { user: 'test2:tester2', key: 'testing2' });
  await other.createContainer('c');
  await other.put('c', 'o', 'bytes');
  await expectApiAndEvents(shop);
  await expect(blog.request('apus.api.auth', JSON.stringify(TESTER))).rejects.toMatchObject({ code: '503' });
  expect(
    inShop.filter(({ subject }) => !/^(_INBOX|apus\.api|apus\.events\.AUTH_test)\./.test(subject)),
  ).toEqual([]);
  expect(inBlog).toEqual([]);
  expect(await store.run('ls', 'c')).toContain('large');
  expect(processes.map(({ output }) => output).join()).not.toMatch(/isolated|NATS refused/);
});

test('a lone server with a leaf-node remote keeps events, and one without logins is called open', async () => {
  const site = newSite();
  const port = await freePorts();
  await site.serve(port + 1, `leafnodes { listen: "127.0.0.1:${port + 2}" }`);
  await site.serve(port, `leafnodes { remotes: [{ url: "nats://127.0.0.1:${port + 2}" }] }`);
  const store = await site.store({ args: ['--nats', `127.0.0.1:${port}`] });
  const connection = await site.connect(port);
  expect(connection.info!.cluster).toBeTruthy();
  await expectApiAndEvents(connection);
  const { streams } = await connection.jetstreamManager();
  expect((await streams.info('KV_apus_settings')).state.messages).toBe(1);

  const open = 'The bus is not isolated: NATS let Apus in without a login';
  expect(store.log).toContain(open);
  expect(await store.run('status')).toContain(`warning: ${open}`);
  expect(await store.tryRun('bus', 'grant', 'app', 'AUTH_test')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('`apus bus account URL`'),
  });
});

test('a cluster of two carries objects and keeps events on both servers', async () => {
  const site = newSite();
  const [port, dir] = [await freePorts(), `${site.folder}/store`];
  await runApus(['bus', 'account', `127.0.0.1:${port}`, `127.0.0.1:${port + 1}`, '--dir', dir]);
  const { stdout: imports } = await runApus(['bus', 'grant', 'SHOP', 'AUTH_test', '--dir', dir]);
  const routes = [2, 3].map((offset) => `"nats://127.0.0.1:${port + offset}"`);
  const servers = await Promise.all(
    [0, 1].map((at) =>
      site.serve(
        port + at,
        `cluster { name: two, listen: "127.0.0.1:${port + 2 + at}", routes: [${routes}] }\n${accountsWith({ SHOP: imports })}`,
      ),
    ),
  );
  await eventually(() =>
    servers.some(({ server }) => /JetStream cluster (new )?metadata leader/.test(server.output)),
  );
  const store = await site.store({ dir });
  // The two servers take turns, so that one application is on another server than the proxy.
  for (const at of [0, 1])
    await expectApiAndEvents(await site.connect(port + at, { user: 'shop', pass: 'secret' }));
  await store.run('tune', 'repairObjects=8');

  const { passwords } = JSON.parse(fs.readFileSync(`${dir}/etc/bus.json`, 'utf8'));
  const operator = await site.connect(port, { user: 'apus-operator', pass: passwords.operator });
  const { streams } = await operator.jetstreamManager();
  for (const name of ['APUS_EVENTS', 'KV_apus_settings'])
    expect((await streams.info(name)).config.num_replicas).toBe(2);
});

test('a login named apus works, and a login that lacks a permission is told which', async () => {
  const site = newSite();
  const port = await freePorts();
  const users = Object.entries({
    apus: undefined,
    mute: { publish: { deny: ['$JS.API.CONSUMER.>'] } },
    deaf: { subscribe: { deny: ['apus.actor.>', '_INBOX.deaf.>'] } },
    incurious: { publish: { deny: ['$SYS.>'] } },
  }).map(([user, permissions]) => ({ user, password: 'secret', permissions }));
  await site.serve(port, `authorization: ${JSON.stringify({ users }, null, 1)}`);
  const url = (user: string) => `nats://${user}:secret@127.0.0.1:${port}`;
  const store = await site.store({ args: ['--nats', url('apus')] });
  const as = (user: string, ...args: string[]) =>
    runApus([...args, '--dir', store.dir], { APUS_NATS: url(user) });
  await store.put('o', 'bytes');
  expect(await store.run('ls', 'c')).toMatch(/ o\n$/);
  const namesake = await site.connect(port, { user: 'apus', pass: 'secret', inboxPrefix: '_INBOX.apus' });
  await expect(new ApusClient(namesake, TESTER).head('c', 'o')).rejects.toThrow(
    "_INBOX.apus is the store's own",
  );
  expect(store.log).toContain("not isolated: Apus is in NATS's global account");
  expect((await as('incurious', 'status')).stdout).toContain(
    'warning: Cannot tell whether the bus is isolated',
  );

  const refusal = (code: number, pattern: RegExp) => ({
    code,
    stdout: '',
    stderr: expect.stringMatching(pattern),
  });
  expect(await as('deaf', 'ls')).toMatchObject(refusal(1, /Subscription to "_INBOX\.deaf\./));
  expect(await as('deaf', 'status')).toMatchObject(refusal(78, /let this login subscribe to apus\.actor\./));
  expect(await as('deaf', 'run', 'auditor')).toMatchObject(
    refusal(78, /let this login subscribe to apus\.actor\./),
  );
  await store.stop();
  expect(await as('mute', 'run', 'storage')).toMatchObject(
    refusal(78, /let this login publish to \$JS\.API\.CONSUMER\./),
  );
});

test('another host administers a generated bus once the first is lost', async () => {
  const site = newSite();
  const [port, first, serverFile] = [await freePorts(), `${site.folder}/first`, `${site.folder}/nats.conf`];
  const config = ['bus', 'config', `127.0.0.1:${port}`, '--store-folder', site.folder];
  await runApus([...config, '--dir', first]);
  const shop = JSON.parse((await runApus(['bus', 'grant', 'shop', 'AUTH_test', '--dir', first])).stdout);
  fs.cpSync(`${first}/etc/nats/nats-1.conf`, serverFile);
  const server = await spawnNats(serverFile);
  onTestFinished(async () => void (await server.stop('SIGKILL')));
  const store = await site.store({ dir: hostWith('operator', first, `${site.folder}/store`) });
  const second = hostWith('proxy', first, `${site.folder}/second`);
  fs.rmSync(first, { recursive: true });

  const held = fs.readFileSync(`${second}/etc/bus.json`, 'utf8');
  for (const command of [config, ['bus', 'grant', 'blog', 'AUTH_test']]) {
    const { code, stderr } = await runApus([...command, '--dir', second]);
    expect([code, stderr]).toEqual([1, expect.stringContaining('apus bus recover')]);
  }
  expect(fs.readFileSync(`${second}/etc/bus.json`, 'utf8')).toBe(held);

  expect(await runApus(['bus', 'recover', serverFile, '--dir', second])).toMatchObject({
    code: 0,
    stderr: '',
  });
  const blog = JSON.parse((await runApus(['bus', 'grant', 'blog', 'AUTH_test', '--dir', second])).stdout);
  fs.cpSync(`${second}/etc/nats/nats-1.conf`, serverFile);
  server.child.kill('SIGHUP');
  await server.printed('Reloaded server configuration');
  for (const login of [shop, blog]) {
    const connection = await connect(login);
    await new ApusClient(connection, TESTER).put('c', login.user, 'bytes').finally(() => connection.close());
    expect(String(await store.get(login.user))).toBe('bytes');
  }
  expect(store.log).not.toMatch(/isolated|lost the connection/);
});
