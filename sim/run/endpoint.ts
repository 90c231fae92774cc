import { parseUser, principalOf } from '#auth';
import {
  type Content,
  type GatewayCaller,
  LISTED_ETAG,
  openContent,
  removeObject,
  staticSummary,
  storedContent,
  storeObject,
  updateObject,
} from '#gateway';
import { DELETE_AT, type ObjectInfo } from '#objects';
import { isFault, type Metadata, type Version } from '#protocol';
import type { Observation } from '../check/history.js';
import { Crashed, type SimProcess } from '../process.js';
import type { ProxyParts } from '../roles.js';
import { type SimDownload, type Endpoint, type PutAttempt, TAG_HEADER } from '../workload.js';
import { CONTAINER, nameOf } from '../names.js';

const ADMIN = { kind: 'client', principal: principalOf(parseUser('test:admin:key:.admin')) } as const;

export const txnOf = (id: number): string => `tx-${id}`;

const etagOf = (info: ObjectInfo): string => staticSummary(info)?.etag ?? info.etag;
const callerOf = ({ gateway }: ProxyParts, txn: string): GatewayCaller =>
  gateway.caller({ kind: 'grant', account: CONTAINER.account }, txn);

export function headersOf(tag: number, deadline?: number): Metadata {
  return {
    [TAG_HEADER]: String(tag),
    ...(deadline !== undefined && { [DELETE_AT]: String(deadline / 1000) }),
  };
}

/** A simulated proxy, as a client meets it. */
export class SimEndpoint implements Endpoint {
  readonly name: string;

  /**
   * `versions` gets the version of each acknowledged write. `failed` hears of errors that are no faults. Requests go
   * straight to the object core, unless `usesGateway`, which multipart objects and the lookup of settings need.
   */
  constructor(
    readonly proxy: SimProcess<ProxyParts>,
    private readonly versions: Map<number, Version>,
    private readonly failed: (error: unknown) => void,
    private readonly usesGateway: boolean,
  ) {
    this.name = proxy.name;
  }

  get ready(): boolean {
    return this.proxy.ready;
  }

  async put({ name, tag, size, body, expects, deadline }: PutAttempt, id: number): Promise<void> {
    const condition = (current: ObjectInfo | undefined): boolean =>
      (current ? etagOf(current) : null) === expects;
    const upload = {
      body,
      size: id % 2 === 0 ? size : undefined,
      isBodyAtHand: id % 8 !== 0,
      contentType: `text/x-${id}`,
      headers: headersOf(tag, deadline),
      condition: expects === undefined ? undefined : condition,
    };
    const info = await this.#run(async (parts) =>
      this.usesGateway
        ? storeObject(callerOf(parts, txnOf(id)), nameOf(name), upload)
        : (await parts.objects.put(txnOf(id), nameOf(name), upload)).info,
    );
    this.versions.set(id, info.version);
  }

  async post(name: string, tag: number, contentType: string | undefined, deadline?: number): Promise<void> {
    const change = { headers: headersOf(tag, deadline), contentType };
    const info = await this.#run((parts) =>
      this.usesGateway
        ? updateObject(callerOf(parts, txnOf(tag)), 'apus:UpdateObject', nameOf(name), () => change)
        : parts.objects.post(txnOf(tag), nameOf(name), () => change),
    );
    this.versions.set(tag, info.modified);
  }

  async delete(name: string, id: number, expects?: string): Promise<void> {
    const only = expects === undefined ? undefined : (info: ObjectInfo): boolean => etagOf(info) === expects;
    await this.#run((parts): Promise<unknown> => {
      const stopListening = parts.objects.onChange((change) => {
        if (change.kind === 'deleted' && change.txn === txnOf(id)) this.versions.set(id, change.version);
      });
      const deletion = this.usesGateway
        ? removeObject(callerOf(parts, txnOf(id)), nameOf(name), only)
        : parts.objects.delete(txnOf(id), nameOf(name), only);
      return deletion.finally(stopListening);
    });
  }

  async get(name: string, id: number, last = Infinity): Promise<SimDownload> {
    const open = async (parts: ProxyParts): Promise<Content> =>
      this.usesGateway
        ? openContent(callerOf(parts, txnOf(id)), nameOf(name))
        : storedContent(await parts.objects.open(txnOf(id), nameOf(name)));
    const [opened, owner] = await this.#run(async (parts) => [await open(parts), parts] as const);
    const { etag, size, info } = opened;
    const saw = { etag, size, tag: Number(info.headers[TAG_HEADER]) };
    return { saw, body: this.#download(opened, Math.max(0, size - last), owner) };
  }

  /** Runs one of the gateway's operations as a client. */
  call<T>(txn: string, operation: (caller: GatewayCaller) => Promise<T>): Promise<T> {
    return this.#run((parts) => operation(callerOf(parts, txn)));
  }

  /** Like `call`, with the rights of the account's admin, which a bucket's settings and a bypass need. */
  callAsAdmin<T>(txn: string, operation: (caller: GatewayCaller) => Promise<T>): Promise<T> {
    return this.#run(({ gateway }) => operation(gateway.caller(ADMIN, txn)));
  }

  /** Like `call`, for an operation that stores the object of request `id`. */
  async write(id: number, operation: (caller: GatewayCaller) => Promise<ObjectInfo>): Promise<void> {
    this.versions.set(id, (await this.call(txnOf(id), operation)).version);
  }

  async list(id: number): Promise<Map<string, Observation>> {
    const { entries } = await this.#run(({ catalog }) =>
      catalog.listObjects(txnOf(id), CONTAINER, { limit: 100 }),
    );
    const rows = entries.filter((entry) => 'name' in entry);
    return new Map(
      rows.map(({ name, etag, size, extra }) => [
        name,
        { etag: extra[LISTED_ETAG]?.slice(1, -1) ?? etag, size },
      ]),
    );
  }

  async *#download(opened: Content, start: number, owner: ProxyParts): AsyncGenerator<Uint8Array, void> {
    const pieces = opened.read(start);
    try {
      for (;;) {
        const step = await this.#run(async (parts) => {
          if (parts !== owner) throw new Crashed(`${this.name} died`);
          return pieces.next();
        });
        if (step.done) return;
        yield step.value;
      }
    } finally {
      opened.close();
    }
  }

  async #run<T>(work: (parts: ProxyParts) => Promise<T>): Promise<T> {
    try {
      return await this.proxy.run(work);
    } catch (error) {
      // The container always exists, so a 404 for it is as wrong as an exception.
      const isBug = isFault(error) ? isFault(error, 'internal', 'no-container') : !(error instanceof Crashed);
      if (isBug) this.failed(error);
      throw error;
    }
  }
}
