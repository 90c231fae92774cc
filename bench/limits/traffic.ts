import { randomBytes, randomInt } from 'node:crypto';
import { Readable } from 'node:stream';
import { SwiftConnection } from '../../tools/bench/connection.js';
import { type Figures, measure, type BenchWorkload } from '../../tools/bench/load.js';

const BLOCK = randomBytes(2 ** 20);
/** A prime above any number of objects, so that its multiples visit each once. */
const STRIDE = 15_485_863;
const NEVER = new AbortController().signal;

function* blocks(size: number): Generator<Buffer, void> {
  for (let left = size; left > 0; left -= BLOCK.length) yield BLOCK.subarray(0, left);
}

/** One workload in a container of its own, whose objects stay from one measurement to the next. */
export class BenchTraffic {
  readonly #stored: string[] = [];
  #puts = 0;
  #firstReads = 0;

  private constructor(
    private readonly swift: SwiftConnection,
    readonly container: string,
    readonly workload: BenchWorkload,
  ) {}

  /** `headers` are those of the container's PUT. */
  static async open(
    url: string,
    workload: BenchWorkload,
    headers: Record<string, string> = {},
  ): Promise<BenchTraffic> {
    const swift = await SwiftConnection.signIn(url, { user: 'test:tester', key: 'testing' });
    const container = randomBytes(6).toString('hex');
    const { status } = await swift.request('PUT', container, { headers });
    if (status !== 201) throw new Error(`Making a container gave status ${status}`);
    return new BenchTraffic(swift, container, workload);
  }

  get objects(): number {
    return this.#stored.length;
  }

  put(seconds: number): Promise<Figures> {
    const { size } = this.workload;
    return measure(this.workload, seconds, NEVER, async () => {
      const path = `${this.container}/${this.#puts++}`;
      const body = size > BLOCK.length ? Readable.from(blocks(size)) : BLOCK.subarray(0, size);
      const { status } = await this.swift.request('PUT', path, { body, headers: { 'content-length': size } });
      if (status !== 201) throw new Error(`PUT gave status ${status}`);
      this.#stored.push(path);
    });
  }

  /** Reads at random among `sample` objects, which are spread evenly over all. */
  get(seconds: number, sample = this.objects): Promise<Figures> {
    return this.#get(seconds, () => Math.floor((randomInt(sample) * this.objects) / sample));
  }

  /** Reads all over the container, and no object twice while there are others. */
  getEachOnce(seconds: number): Promise<Figures> {
    return this.#get(seconds, () => (this.#firstReads++ * STRIDE) % this.objects);
  }

  #get(seconds: number, pick: () => number): Promise<Figures> {
    return measure(this.workload, seconds, NEVER, async () => {
      const path = this.#stored[pick()]!;
      const { status, length } = await this.swift.request('GET', path);
      if (status !== 200 || length !== this.workload.size)
        throw new Error(`GET gave status ${status} and ${length} bytes`);
    });
  }
}
