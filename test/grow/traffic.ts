import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { eventually, seededBytes, type TestStore } from '../support/index.js';

const DELETED = 0;
const bodyOf = (write: number) => seededBytes(write % 7 === 0 ? 1_200_000 : 3000 + write, write);

/** Clients that PUT, GET and DELETE, each on names of its own, and note every answer that cannot be right. */
export class Traffic {
  readonly wrong: string[] = [];
  operations = 0;
  /** For each name, the writes that a read may give: the last acknowledged one, and those in doubt since. */
  readonly #allowed = new Map<string, number[]>();
  #writes = 0;
  #clients: Promise<void>[] = [];
  #running = false;

  constructor(
    private readonly store: TestStore,
    private readonly container: string,
  ) {}

  async fill(count: number) {
    for (let at = 0; at < count; at++) await this.#write(`still${at}`, ++this.#writes);
  }

  start() {
    this.#running = true;
    this.#clients = [0, 1, 2].map(async (client) => {
      for (let turn = 0; this.#running; turn++) {
        const name = `busy${client}-${turn % 5}`;
        await this.#write(name, turn % 3 === 2 ? DELETED : ++this.#writes);
        await this.#read(name);
        const still = [...this.#allowed.keys()].filter((other) => other.startsWith('still'));
        await this.#read(still[(3 * turn + client) % still.length]!);
        await sleep(60);
      }
    });
  }

  async proceed() {
    const goal = this.operations + 12;
    await eventually(() => this.operations >= goal);
  }

  async stop() {
    this.#running = false;
    await Promise.all(this.#clients);
  }

  /** Ends the traffic, checks every name and the listing, and gives the names that exist. */
  async verify() {
    await this.stop();
    for (const [name, allowed] of this.#allowed) if (allowed.length > 1) await this.#write(name, DELETED);
    for (const name of this.#allowed.keys()) await this.#read(name);
    expect(this.wrong).toEqual([]);
    const live = [...this.#allowed].flatMap(([name, [write]]) => (write === DELETED ? [] : [name])).sort();
    expect(await this.store.listing(this.container)).toEqual(live);
    return live;
  }

  async #write(name: string, write: number) {
    const [method, body] = write === DELETED ? ['DELETE'] : ['PUT', bodyOf(write)];
    const { status } = await this.store.request(method, `${this.container}/${name}`, { body });
    const before = status === 503 ? (this.#allowed.get(name) ?? [DELETED]) : [];
    if (![201, 204, 404, 503].includes(status)) this.wrong.push(`${method} ${name}: ${status}`);
    this.#allowed.set(name, [...before, write]);
    this.operations++;
  }

  async #read(name: string) {
    const { status, body } = await this.store.request('GET', `${this.container}/${name}`);
    const allowed = this.#allowed.get(name)!;
    const fits = (write: number) =>
      write === DELETED ? status === 404 : status === 200 && body.equals(bodyOf(write));
    // Unsure is 503: only a name that may hold no object is allowed that.
    if (!allowed.some(fits) && !(status === 503 && allowed.includes(DELETED)))
      this.wrong.push(`GET ${name}: ${status} with ${body.length} bytes, after writes ${allowed}`);
    this.operations++;
  }
}
