// One key with a given number of versions, in a bucket of its own, and the requests that are timed on it.
import { randomBytes } from 'node:crypto';
import { forEachLimited } from '#runtime';
import type { SwiftConnection } from '../../tools/bench/connection.js';
import { median } from '../median.js';

export const VERSIONED = { 'x-versions-enabled': 'true' };
export const FEW_VERSIONS = 10;

const KEY = 'key';
const BODY = randomBytes(4096);
const WRITERS = 4;
/** Few enough that a short history is still short after a round of writes. */
const REQUESTS_PER_ROUND = 11;

type HistoryRequest = (history: MeasuredKey) => Promise<void>;

/** The write comes last, since it changes what the others find. No page is longer than a short history can fill. */
export const HISTORY_REQUESTS: Record<string, HistoryRequest> = {
  'GET of the latest version': (history) => history.get(`/${KEY}`),
  'GET of the oldest version': (history) => history.get(`/${KEY}?version-id=${history.idAt(0)}`),
  "The bucket's listing": (history) => history.get('?format=json'),
  'The first page of versions': (history) => history.get(`?versions&format=json&limit=${FEW_VERSIONS}`),
  'A page from the middle': (history) =>
    history.get(
      `?versions&format=json&limit=${FEW_VERSIONS / 2}&marker=${KEY}&version_marker=${history.idAt(0.5)}`,
    ),
  'PUT of a new version': (history) => history.put(),
};

export class MeasuredKey {
  /** Oldest first, as far as racing writers have an order. */
  readonly #ids: string[] = [];

  private constructor(
    private readonly swift: SwiftConnection,
    private readonly container: string,
  ) {}

  static async make(swift: SwiftConnection, container: string, versions: number): Promise<MeasuredKey> {
    const { status } = await swift.request('PUT', container, { headers: VERSIONED });
    if (status !== 201) throw new Error(`Making a container with versioning gave status ${status}`);
    const history = new MeasuredKey(swift, container);
    const writers = versions > FEW_VERSIONS ? WRITERS : 1;
    await forEachLimited(new Array(versions).keys(), writers, () => history.put());
    return history;
  }

  /** The id of the version that has this share of the others before it. */
  idAt(share: number): string {
    return this.#ids[Math.floor(share * this.#ids.length)]!;
  }

  async put(): Promise<void> {
    const { status, headers } = await this.swift.request('PUT', `${this.container}/${KEY}`, { body: BODY });
    const id = headers['x-object-version-id'];
    if (status !== 201 || typeof id !== 'string')
      throw new Error(`PUT gave status ${status}, and no version`);
    this.#ids.push(id);
  }

  /** `target` follows the container's name in the URL. */
  async get(target: string): Promise<void> {
    const answer = await this.swift.request('GET', this.container + target);
    // An empty listing would be quick for the wrong reason.
    if (answer.status !== 200 || answer.length <= '[]'.length)
      throw new Error(`GET of ${target} gave status ${answer.status} and ${answer.length} bytes`);
  }

  /** The median time of a request in milliseconds, when they come one after the other. */
  async time(request: HistoryRequest): Promise<number> {
    const times: number[] = [];
    while (times.length < REQUESTS_PER_ROUND) {
      const began = performance.now();
      await request(this);
      times.push(performance.now() - began);
    }
    return median(times);
  }
}
