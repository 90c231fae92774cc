import { S3, type S3ClientConfig } from '@aws-sdk/client-s3';
import { pino } from 'pino';
import { connectCatalog, partsContainerOf } from '#catalog';
import type { Keyring } from '#encryption';
import { Gateway, type UploadTiming } from '#gateway';
import { openObjectStore, type ObjectStore } from '#objects';
import { type ActorContext, asBackground, type ObjectName } from '#protocol';
import { deferred, type Listen, systemClock } from '#runtime';
import { type StoreSession, withStore } from '../../packages/host/store/session.js';
import { startPartCleanup, type SweepTiming } from '../../services/lifecycle/index.js';
import { startProxy } from '../../services/proxy/index.js';
import { eventually, SwiftClient, type TestStore } from '../support/index.js';

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

/** The SDK at its defaults, but for the endpoint and the keys. */
export function s3At(endpoint: string, keys = 'test:tester testing', config: S3ClientConfig = {}) {
  const [accessKeyId = '', secretAccessKey = ''] = keys.split(' ');
  return new S3({ endpoint, region: 'us-east-1', credentials: { accessKeyId, secretAccessKey }, ...config });
}

/** The S3 error code of a call, or its status if the answer has no body; `ok` if it succeeds. */
export function outcome(call: Promise<unknown>): Promise<string | number> {
  return call.then(
    () => 'ok',
    (error) => error.Code ?? error.$metadata?.httpStatusCode ?? Promise.reject(error),
  );
}

export async function bytesOf(client: S3, Bucket: string, Key: string, more = {}) {
  const { Body } = await client.getObject({ Bucket, Key, ...more });
  return Buffer.from(await Body!.transformToByteArray());
}

export const codeIn = ({ text, status }: { text: string; status: number }) =>
  /<Code>(\w+)</.exec(text)?.[1] ?? status;

interface Unsigned {
  query?: Record<string, string>;
  headers?: Record<string, string>;
  body?: string | Buffer;
  signingDate?: Date;
}

/** Requests that the SDK would not make, signed by the SDK's own signer. */
export function rawAt(endpoint: string, keys?: string) {
  const { host, hostname } = new URL(endpoint);
  const signing = s3At(endpoint, keys).config.signer();
  const http = new SwiftClient(endpoint);
  const describe = (method: string, path: string, { query = {}, headers, body }: Unsigned) => {
    return { protocol: 'http:', hostname, method, path, query, body, headers: { host, ...headers } };
  };
  const targetOf = ({ path, query }: { path: string; query?: object }) =>
    `${path}?${new URLSearchParams({ ...query })}`.replace(/\?$/, '');
  async function sign(method: string, path: string, request: Unsigned = {}) {
    const signed = await (
      await signing
    ).sign(describe(method, path, request), { signingDate: request.signingDate });
    return { target: targetOf(signed), headers: signed.headers };
  }
  return {
    http,
    sign,
    signText: async (text: string, signingDate: Date) =>
      ((await signing) as unknown as { sign(text: string, options: object): Promise<string> }).sign(text, {
        signingDate,
      }),
    async send(method: string, path: string, request: Unsigned = {}) {
      const { target, headers } = await sign(method, path, request);
      const length = Buffer.byteLength(request.body ?? '');
      return http.request(method, target, {
        headers: { 'content-length': length, ...headers },
        body: request.body,
      });
    },
    async presign(method: string, path: string, request: Unsigned & { expiresIn?: number } = {}) {
      const headers = { 'X-Amz-Content-Sha256': 'UNSIGNED-PAYLOAD', ...request.headers };
      const signer = (await signing) as unknown as {
        presign(request: object, options: object): Promise<{ path: string }>;
      };
      return targetOf(await signer.presign(describe(method, path, { ...request, headers }), request));
    },
  };
}

type Hook<Event> = (event: Event, proceed: () => Promise<unknown>) => Promise<unknown> | undefined;

interface ProxyTraits extends Pick<Listen, 'tls'> {
  lonely?: boolean;
  aheadMs?: number;
  keyring?: Keyring;
}

/**
 * One more proxy of a store, in this process, with its own timing. Hooks stand before its reads, writes and calls
 * to devices; one that returns nothing lets the operation through. A `lonely` proxy knows of no other.
 */
export async function addProxy(
  store: TestStore,
  timing: Partial<UploadTiming & SweepTiming> = {},
  { lonely = false, aheadMs = 0, keyring, tls }: ProxyTraits = {},
) {
  const [joined, leaving] = [deferred<StoreSession>(), deferred()];
  const visit = withStore(store.dir, (session) => (joined.resolve(session), leaving.promise));
  const { context, settings } = (await Promise.race([joined.promise, visit]))!;
  const { directory } = context;
  const hooks: {
    write?: Hook<{ kind: 'put' | 'delete'; name: ObjectName }>;
    open?: Hook<ObjectName>;
    call?: Hook<string>;
  } = {};
  const time = { skippedMs: 0 };
  const entries: { txn?: string; outcome?: string }[] = [];

  const call = directory.call.bind(directory);
  directory.call = (...args) => (hooks.call?.(args[1], () => call(...args)) ?? call(...args)) as never;
  if (lonely) directory.members = () => [];
  const catalog = connectCatalog(context);
  const core = openObjectStore(context, catalog);
  const hooked = <T>(kind: 'put' | 'delete', name: ObjectName, write: () => Promise<T>) =>
    (hooks.write?.({ kind, name }, write) as Promise<T> | undefined) ?? write();
  const objects: ObjectStore = {
    ...core,
    open: (...args) => (hooks.open?.(args[1], () => core.open(...args)) ?? core.open(...args)) as never,
    put: (txn, name, upload) => hooked('put', name, () => core.put(txn, name, upload)),
    delete: (txn, name, only) => hooked('delete', name, () => core.delete(txn, name, only)),
  };
  const seen: ActorContext = {
    ...context,
    clock: {
      ...systemClock,
      now: () => Date.now() + aheadMs,
      elapsed: () => systemClock.elapsed() + time.skippedMs,
    },
    log: pino({ level: 'debug' }, { write: (line: string) => void entries.push(JSON.parse(line)) }),
  };
  const gateway = new Gateway(seen, {
    catalog,
    objects,
    backgroundObjects: openObjectStore(asBackground(context), catalog),
    timing,
    keyring,
  });
  const cleanup = startPartCleanup(seen, gateway, { firstSweepMs: 2 ** 30, ...timing });
  const proxy = await startProxy(seen, {
    gateway,
    users: { current: settings.users },
    listen: { host: '127.0.0.1', port: 0, tls },
  });
  context.identity.roles.push('proxy');
  context.beat();
  const url = `${tls ? 'https' : 'http'}://127.0.0.1:${proxy.port}`;
  return {
    url,
    s3: s3At(url, undefined, { maxAttempts: 1 }),
    hooks,
    time,
    entries,
    context,
    catalog,
    /** The names in a bucket's hidden container that belong to an upload. */
    async remains(bucket: string, id: string) {
      const hidden = partsContainerOf({ account: 'AUTH_test', container: bucket });
      const { entries: rows } = await catalog.listObjects('test', hidden, { limit: 1000 });
      return rows.flatMap((row) => ('name' in row && row.name.includes(id) ? [row.name] : []));
    },
    /** Waits until the collector next comes to this outcome about an upload. */
    async concludes(id: string, wanted: string) {
      const find = () =>
        entries.findIndex(({ txn, outcome }) => txn === `parts-${id}` && outcome === wanted) + 1;
      entries.splice(0, await eventually(find, `the outcome ${wanted}`));
    },
    async stop() {
      await proxy.stop();
      await cleanup.stop();
      catalog.close();
      leaving.resolve();
      await visit;
    },
  };
}
