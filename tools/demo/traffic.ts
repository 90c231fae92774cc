import { randomBytes, randomInt } from 'node:crypto';
import type { ObjectName } from '#protocol';
import { forEachLimited, sleep, systemClock } from '#runtime';
import { DEMO_ACCOUNT, DEMO_USER } from './store.js';

interface Sample extends ObjectName {
  size: number;
}

const KiB = 1024;
const PAUSE_MS = 200;
const REQUEST_TIMEOUT_MS = 30_000;
const WRITE_SHARE = 0.3;
/** Now and then a client is on a poor line, so that there is a slow request to look at. */
const SLOW_CLIENT_EVERY = 60;
const SLOW_CLIENT_PAUSE_MS = 300;

function series(
  container: string,
  count: number,
  name: (number: string) => string,
  kib: [number, number],
): Sample[] {
  return Array.from({ length: count }, (_, index) => {
    const object = name(String(index + 1).padStart(3, '0'));
    return { account: DEMO_ACCOUNT, container, object, size: randomInt(kib[0] * KiB, kib[1] * KiB) };
  });
}

/** Reads and overwrites a fixed set of random objects through the Swift API, so the store never grows. */
export class DemoTraffic {
  /** These are never overwritten. */
  readonly photos = series('photos', 60, (number) => `swift-${number}.jpg`, [80, 600]);
  readonly #changing = [
    ...series('logs', 100, (number) => `web/access-${number}.log`, [1, 30]),
    ...series('backups', 4, (number) => `nightly-${number}.tar`, [2000, 4000]),
  ];
  readonly #stopping = new AbortController();
  #token = '';

  constructor(
    private readonly url: string,
    private readonly key: string,
  ) {}

  /** Resolves once every sample is stored. */
  async start(): Promise<void> {
    const samples = [...this.photos, ...this.#changing];
    for (const container of new Set(samples.map((sample) => sample.container)))
      await this.#send('PUT', container);
    await forEachLimited(samples, 4, (sample) => this.#write(sample));
    void this.#keepBusy(samples);
  }

  read({ container, object }: ObjectName): Promise<void> {
    return this.#send('GET', `${container}/${object}`);
  }

  stop(): void {
    this.#stopping.abort();
  }

  async #keepBusy(samples: readonly Sample[]): Promise<void> {
    const any = (some: readonly Sample[]): Sample => some[randomInt(some.length)]!;
    const { signal } = this.#stopping;
    for (let turn = 0; !signal.aborted; turn++) {
      const isSlow = turn % SLOW_CLIENT_EVERY === 0;
      const request =
        isSlow || Math.random() < WRITE_SHARE
          ? this.#write(any(this.#changing), isSlow)
          : this.read(any(samples));
      // With enough broken, requests fail. The console is where that shows.
      await request.catch(() => {});
      await sleep(systemClock, PAUSE_MS, signal);
    }
  }

  #write({ container, object, size }: Sample, isSlow = false): Promise<void> {
    const bytes = randomBytes(size);
    async function* slowly(): AsyncGenerator<Uint8Array, void> {
      for (const part of [bytes.subarray(0, size / 2), bytes.subarray(size / 2)]) {
        yield part;
        await sleep(systemClock, SLOW_CLIENT_PAUSE_MS);
      }
    }
    return this.#send('PUT', `${container}/${object}`, isSlow ? slowly() : bytes);
  }

  async #signIn(): Promise<string> {
    const reply = await fetch(`${this.url}/auth/v1.0`, {
      headers: { 'X-Auth-User': DEMO_USER, 'X-Auth-Key': this.key },
    });
    return reply.headers.get('x-auth-token') ?? '';
  }

  async #send(method: string, path: string, body?: Uint8Array | AsyncIterable<Uint8Array>): Promise<void> {
    const headers = { 'X-Auth-Token': (this.#token ||= await this.#signIn()) };
    this.#stopping.signal.throwIfAborted();
    const signal = AbortSignal.timeout(REQUEST_TIMEOUT_MS);
    const reply = await fetch(`${this.url}/v1/${DEMO_ACCOUNT}/${path}`, {
      method,
      headers,
      body,
      signal,
      duplex: 'half',
    });
    await reply.arrayBuffer();
    if (reply.status === 401) this.#token = '';
    if (!reply.ok) throw new Error(`${method} ${path} was answered with ${reply.status}.`);
  }
}
