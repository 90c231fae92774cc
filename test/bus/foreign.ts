// NATS servers as an operator has them before Apus comes: a configuration of their own, with accounts of their own.
import fs from 'node:fs';
import path from 'node:path';
import { connect, type ConnectionOptions, type NatsConnection } from 'nats';
import { expect } from 'vitest';
import { ApusClient } from '#client';
import {
  eventually,
  freePorts,
  md5,
  runApus,
  seededBytes,
  spawnNats,
  startStore,
  type StoreOptions,
  tempFolder,
} from '../support/index.js';

export const TESTER = { user: 'test:tester', key: 'testing' };

/** Servers, stores and connections that end together. */
export class Site {
  readonly folder = tempFolder();
  readonly #endings: (() => unknown)[] = [];

  /** Starts a server with JetStream and NATS's defaults. `reconfigure` gives it other settings with SIGHUP. */
  async serve(port: number, settings: string) {
    const file = path.join(this.folder, `${port}.conf`);
    const base = `listen: "127.0.0.1:${port}"\nserver_name: s${port}\njetstream { store_dir: "${this.folder}/${port}" }`;
    const write = (text: string) => fs.writeFileSync(file, `${base}\n${text}\n`);
    write(settings);
    const server = await spawnNats(file);
    this.#endings.push(() => server.stop('SIGKILL'));
    const reloads = () => server.output.match(/Reloaded server configuration|Failed to reload.*/g) ?? [];
    const reconfigure = async (text: string) => {
      const before = reloads().length;
      write(text);
      server.child.kill('SIGHUP');
      expect(await eventually(() => reloads()[before])).toMatch(/^Reloaded/);
    };
    return { server, reconfigure };
  }

  async store(options: StoreOptions) {
    const store = await startStore({ scheme: '2+1', devices: 4, ...options });
    this.#endings.push(() => store.close());
    return store;
  }

  async connect(port: number, login: ConnectionOptions = {}) {
    const connection = await connect({ servers: `127.0.0.1:${port}`, ...login });
    this.#endings.push(() => connection.close());
    return connection;
  }

  /** A server with the accounts SHOP, BLOG and OTHER, and a store in an account of its own, as the manual sets it up. */
  async withAccounts(auth: string) {
    const [port, dir] = [await freePorts(), path.join(this.folder, 'store')];
    const bus = async (...args: string[]) => {
      const { code, stdout, stderr } = await runApus(['bus', ...args, '--dir', dir]);
      expect(code, stderr).toBe(0);
      return stdout;
    };
    await bus('account', `nats://127.0.0.1:${port}`, '--auth', auth);
    const imports = {
      SHOP: await bus('grant', 'SHOP', 'AUTH_test'),
      BLOG: await bus('grant', 'BLOG', 'AUTH_test2'),
    };
    // The server runs already when it gets the fragment.
    const { server, reconfigure } = await this.serve(port, accountsWith({}).replace(/^include .*/m, ''));
    await reconfigure(accountsWith(imports));
    const store = await this.store({ dir });
    const signIn = (user: string) => this.connect(port, { user, pass: 'secret' });
    return { port, bus, imports, server, reconfigure, store, signIn };
  }

  async close() {
    for (const end of this.#endings.reverse()) await end();
    fs.rmSync(this.folder, { recursive: true, force: true });
  }
}

export function accountsWith(imports: Record<string, string>) {
  const account = (name: string) =>
    `${name} {\nusers: [{ user: ${name.toLowerCase()}, password: secret }]\n${imports[name] ?? ''}\n}`;
  return [
    'accounts {',
    'include "store/etc/nats/apus-account.conf"',
    ...['SHOP', 'BLOG', 'OTHER'].map(account),
    '}',
  ].join('\n');
}

/** Collects all that a connection can hear on a subject. */
export async function listen(connection: NatsConnection, subject: string) {
  const heard: { subject: string; text: string }[] = [];
  connection.subscribe(subject, {
    callback: (_, message) =>
      void heard.push({ subject: message.subject, text: message.string().slice(0, 1000) }),
  });
  await connection.flush();
  return heard;
}

/** Stores and reads a small and a large object through the API, and gets their events live and from the stream. */
export async function expectApiAndEvents(connection: NatsConnection) {
  const client = new ApusClient(connection, TESTER);
  const live = await listen(connection, 'apus.events.AUTH_test.>');
  for (const [name, size] of [
    ['small', 100],
    ['large', 5_000_000],
  ] as const) {
    const body = seededBytes(size);
    await client.put('c', name, body);
    expect(md5(await client.getBytes('c', name))).toBe(md5(body));
  }
  await eventually(
    () => ['"small"', '"large"'].every((name) => live.some(({ text }) => text.includes(name))),
    'events',
    30_000,
  );
  const kept = [];
  for await (const delivery of client.events({ signal: AbortSignal.timeout(30_000) })) {
    if ('event' in delivery) kept.push(delivery.event.object);
    if (kept.includes('large')) break;
  }
  expect(kept).toContain('small');
}
