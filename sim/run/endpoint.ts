import type { ObjectInfo, OpenObject } from '#objects';
import { isFault, type Version } from '#protocol';
import type { Observation } from '../check/history.js';
import { Crashed, type SimProcess } from '../process.js';
import type { ProxyParts } from '../roles.js';
import { type SimDownload, type Endpoint, type PutAttempt, TAG_HEADER } from '../workload.js';
import { CONTAINER, nameOf } from '../world.js';

const txnOf = (id: number): string => `tx-${id}`;

/** A simulated proxy's object core, as a client meets it. */
export class SimEndpoint implements Endpoint {
  readonly name: string;

  /** `versions` gets the version of each acknowledged write. `failed` hears of errors that are no faults. */
  constructor(
    readonly proxy: SimProcess<ProxyParts>,
    private readonly versions: Map<number, Version>,
    private readonly failed: (error: unknown) => void,
  ) {
    this.name = proxy.name;
  }

  get ready(): boolean {
    return this.proxy.ready;
  }

  async put({ name, tag, size, body, expects }: PutAttempt, id: number): Promise<void> {
    const condition = (current: ObjectInfo | undefined): boolean => (current?.etag ?? null) === expects;
    const upload = {
      body,
      size: id % 2 === 0 ? size : undefined,
      contentType: `text/x-${id}`,
      headers: { [TAG_HEADER]: String(tag) },
      condition: expects === undefined ? undefined : condition,
    };
    const { info } = await this.#run(({ objects }) => objects.put(txnOf(id), nameOf(name), upload));
    this.versions.set(id, info.version);
  }

  async post(name: string, tag: number, contentType: string | undefined): Promise<void> {
    const change = { headers: { [TAG_HEADER]: String(tag) }, contentType };
    const info = await this.#run(({ objects }) => objects.post(txnOf(tag), nameOf(name), () => change));
    this.versions.set(tag, info.modified);
  }

  async delete(name: string, id: number, expects?: string): Promise<void> {
    const only = expects === undefined ? undefined : ({ etag }: ObjectInfo): boolean => etag === expects;
    await this.#run(({ objects }) => {
      const stopListening = objects.onChange((change) => {
        if (change.kind === 'deleted' && change.txn === txnOf(id)) this.versions.set(id, change.version);
      });
      return objects.delete(txnOf(id), nameOf(name), only).finally(stopListening);
    });
  }

  async get(name: string, id: number, last = Infinity): Promise<SimDownload> {
    const [opened, owner] = await this.#run(
      async (parts) => [await parts.objects.open(txnOf(id), nameOf(name)), parts] as const,
    );
    const { etag, size, headers } = opened.info;
    const saw = { etag, size, tag: Number(headers[TAG_HEADER]) };
    return { saw, body: this.#download(opened, Math.max(0, size - last), owner) };
  }

  async list(id: number): Promise<Map<string, Observation>> {
    const { entries } = await this.#run(({ catalog }) =>
      catalog.listObjects(txnOf(id), CONTAINER, { limit: 100 }),
    );
    return new Map(
      entries.flatMap((row) => ('name' in row ? [[row.name, { etag: row.etag, size: row.size }]] : [])),
    );
  }

  async *#download(opened: OpenObject, start: number, owner: ProxyParts): AsyncGenerator<Uint8Array, void> {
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
