import { setTimeout as sleep } from 'node:timers/promises';
import { eventually, md5, seededBytes, SwiftClient } from '../support/index.js';

const SIZES = [10, 300_000, 1_200_000];
const NAMES_PER_WORKER = 5;
const DELETED = 'deleted';
/** Like any careful client, it gives up on a request that hangs, and tries the next proxy. */
const GIVE_UP_MS = 3000;
/** When service has not been back for this long, the machine may just be slow. */
const SLOW_MACHINE_MS = 15_000;

/**
 * Writes, deletes and reads without pause, and checks every answer. Each name has one writer, so what it may
 * hold is known: the last acknowledged write, or one after it whose outcome is in doubt.
 */
export class CheckingClient {
  readonly wrong: string[] = [];
  readonly counts = { written: 0, read: 0, failed: 0 };
  /** Whether it waits long for every answer, and between requests, so that a slow machine is not taken for a failure. */
  patient = false;
  readonly #possible = new Map<string, Set<string>>();
  readonly #workers: Promise<void>[];
  /** For each proxy, when the latest write of a whole segment that succeeded there began. */
  readonly #served = new Map<string, number>();
  #running = true;
  #awaitedSince = Infinity;

  constructor(
    private readonly proxies: SwiftClient[],
    workers = 3,
  ) {
    this.#workers = Array.from({ length: workers }, (_, worker) => this.#work(worker));
  }

  /** Waits until each of these proxies has stored and read back an object since now. Gives the seconds it took. */
  async serviceIsBack(proxies = this.proxies) {
    const since = (this.#awaitedSince = performance.now());
    await eventually(
      () => proxies.every(({ url }) => (this.#served.get(url) ?? 0) > since),
      'service',
      90_000,
    );
    this.#awaitedSince = Infinity;
    return (performance.now() - since) / 1000;
  }

  async stop() {
    this.#running = false;
    await Promise.all(this.#workers);
  }

  /** Reads every name once more, and the listing. */
  async checkEverything() {
    this.#awaitedSince = -Infinity;
    for (const name of this.#possible.keys())
      await eventually(() => this.#read(this.proxies[0]!, name), `GET ${name}`);
    const certain = [...this.#possible].filter(([, states]) => states.size === 1);
    await eventually(async () => {
      const listed = await this.proxies[0]!.listing();
      return certain.every(([name, states]) => listed.includes(name) !== states.has(DELETED));
    }, 'a listing that matches');
  }

  async #work(worker: number) {
    for (let turn = 0, era = 0; this.#running; turn++) {
      const proxy = this.proxies[(worker + turn) % this.proxies.length]!;
      const name = `w${worker}-${era}-${turn % NAMES_PER_WORKER}`;
      const body =
        turn % 7 === 6
          ? undefined
          : seededBytes(SIZES[Math.floor(turn / 2 + worker) % SIZES.length]!, `${name}/${turn}`);
      const began = performance.now();
      const written = await this.#write(proxy, name, body);
      // A write in doubt may land at any time, so its name is not written again.
      if (!written) era++;
      const read = written && (await this.#read(proxy, name));
      // Small objects do not pass through JetStream, so they prove less.
      if (read && (body?.length ?? 0) >= 300_000) this.#served.set(proxy.url, began);
      await sleep(this.patient ? 150 : 20);
    }
  }

  async #ask(proxy: SwiftClient, method: string, name: string, body?: Buffer) {
    const isSlow = this.patient || performance.now() - this.#awaitedSince > SLOW_MACHINE_MS;
    const timeoutMs = isSlow ? 2 * SLOW_MACHINE_MS : GIVE_UP_MS;
    const reply = await proxy.request(method, `c/${name}`, { body, timeoutMs }).catch(() => undefined);
    if (reply && reply.status !== 503) return reply;
    this.counts.failed++;
    return undefined;
  }

  async #write(proxy: SwiftClient, name: string, body: Buffer | undefined) {
    const state = body ? md5(body) : DELETED;
    const possible = this.#possible.get(name) ?? new Set([DELETED]);
    this.#possible.set(name, possible.add(state));
    const reply = await this.#ask(proxy, body ? 'PUT' : 'DELETE', name, body);
    if (!reply) return false;
    if (!(body ? [201] : [204, 404]).includes(reply.status))
      this.wrong.push(`writing ${name}: ${reply.status}`);
    this.#possible.set(name, new Set([state]));
    this.counts.written++;
    return true;
  }

  async #read(proxy: SwiftClient, name: string) {
    const reply = await this.#ask(proxy, 'GET', name);
    if (!reply) return false;
    const seen =
      reply.status === 200 ? md5(reply.body) : reply.status === 404 ? DELETED : `status ${reply.status}`;
    if (!this.#possible.get(name)!.has(seen))
      this.wrong.push(`${name} gave ${seen}, not ${[...this.#possible.get(name)!]}`);
    this.counts.read++;
    return true;
  }
}
