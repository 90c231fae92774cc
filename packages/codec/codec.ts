import { type Code, maxSegmentBytes, type Scheme } from './code.js';
import { type Coder, customCoder, MatrixCoder } from './coder.js';
import { CodecError } from './errors.js';
import { range, symbolBytes } from './field.js';
import {
  type ChecksumStyle,
  type FragmentHeader,
  headerBytes,
  HeaderWriter,
  parseWhole,
  verifyPayload,
} from './header.js';
import { alignment, type Kernel, type Transform } from './kernel.js';
import { FragmentPlanner } from './planner.js';
import { roomFor, scatter, strideOf } from './slab.js';

export interface Codec {
  readonly type: string;
  readonly k: number;
  readonly m: number;
  /** How many losses are always survivable (m for MDS codes). */
  readonly tolerance: number;
  /** Header plus payload, for a segment of that many bytes. */
  fragmentSize(segmentBytes: number): number;
  /** The room that `encode` needs in a buffer that it is given. It is enough for `decode` too. */
  workspaceSize(segmentBytes: number): number;
  /** k+m whole fragments: views into one new buffer, or into `workspace`. The segment may come in pieces. */
  encode(segment: Uint8Array | readonly Uint8Array[], workspace?: Buffer): Buffer[];
  /** The segment, from fragments in any order. Verifies every header, and each payload that it uses. */
  decode(fragments: readonly Uint8Array[], workspace?: Buffer): Buffer;
  /** The same, as pieces in order: views into the data fragments that are present, and `workspace` for the rest. */
  decodeParts(fragments: readonly Uint8Array[], workspace?: Buffer): Uint8Array[];
  /** The wanted fragments, byte for byte as they were encoded. A `workspace` needs room for each once. */
  rebuild(fragments: readonly Uint8Array[], wanted: readonly number[], workspace?: Buffer): Buffer[];
  /** Which of `available` (best first) to read, to decode or else to rebuild `wanted`; undefined if none do. */
  needed(available: readonly number[], wanted?: readonly number[]): number[] | undefined;
  /** Whether these indexes could still be decoded after any one more loss. */
  survivesOneLoss(indexes: readonly number[]): boolean;
}

interface Source {
  header: FragmentHeader;
  payload: Uint8Array;
  position: number;
}

/** Verified fragments of one segment that suffice for the job in hand. */
interface Stripe {
  header: FragmentHeader;
  indexes: number[];
  payloads: Uint8Array[];
}

/** The addon's limit. A segment in more pieces than this is joined first. */
const maxPieces = 2 ** 16;

function blame(error: unknown, position: number): unknown {
  if (!(error instanceof CodecError)) return error;
  return new CodecError(error.code, `fragment at position ${position}: ${error.message}`, { position });
}

/** Puts a code's payloads into liberasurecode's fragments, and takes them out again. */
export class FragmentCodec implements Codec {
  readonly type: string;
  readonly k: number;
  readonly m: number;
  readonly tolerance: number;
  private readonly backendId: number;
  private readonly unit: number;
  private readonly data: readonly number[];
  private readonly coder: Coder;
  private readonly encoder: Transform;
  private readonly planner: FragmentPlanner;
  private readonly headers: HeaderWriter;

  constructor(
    { type, k, m }: Scheme,
    code: Code,
    private readonly kernel: Kernel,
    private readonly style: ChecksumStyle,
  ) {
    this.type = type;
    this.k = k;
    this.m = m;
    this.tolerance = code.tolerance;
    this.backendId = code.backendId;
    this.unit = code.unit ?? ('parity' in code ? symbolBytes[code.fieldBits] : 1);
    this.data = range(k);
    this.coder = 'parity' in code ? new MatrixCoder(code, k, kernel) : customCoder(code, k);
    this.encoder = this.coder.transform(this.data, range(m, k));
    this.planner = new FragmentPlanner({ type, k, m }, code.tolerance, this.coder);
    this.headers = new HeaderWriter(code.backendId, code.backendVersion ?? 0, kernel);
  }

  fragmentSize(segmentBytes: number): number {
    if (!Number.isInteger(segmentBytes) || segmentBytes < 0 || segmentBytes > maxSegmentBytes) {
      throw new CodecError(
        'bad-argument',
        `a segment has 0 to ${maxSegmentBytes} bytes, not ${segmentBytes}`,
      );
    }
    return headerBytes + Math.ceil(segmentBytes / (this.k * this.unit)) * this.unit;
  }

  workspaceSize(segmentBytes: number): number {
    return (this.k + this.m) * strideOf(this.fragmentSize(segmentBytes)) + alignment;
  }

  encode(segment: Uint8Array | readonly Uint8Array[], workspace?: Buffer): Buffer[] {
    const { k, m, encoder, style } = this;
    const pieces = (Array.isArray(segment) ? segment : [segment]) as readonly Uint8Array[];
    let segmentBytes = 0;
    for (const piece of pieces) {
      if (!(piece instanceof Uint8Array)) {
        throw new CodecError('bad-argument', 'a segment must be a Uint8Array or an array of them');
      }
      segmentBytes += piece.length;
    }
    const size = this.fragmentSize(segmentBytes);
    if (pieces.length > maxPieces) return this.encode(Buffer.concat(pieces), workspace);
    const stride = strideOf(size);
    const slab = roomFor(this.workspaceSize(segmentBytes), pieces, workspace);
    const header = this.headers.template(segmentBytes, size - headerBytes, style.checksum);
    const encodedAt = style.legacyCrc ? undefined : encoder.encode?.(pieces, header, slab, stride);

    const fragments: Buffer[] = [];
    for (let start = encodedAt ?? 0; fragments.length < k + m; start += stride) {
      fragments.push(slab.subarray(start, start + size));
    }
    if (encodedAt !== undefined) return fragments;

    const payloads = fragments.map((fragment) => fragment.subarray(headerBytes));
    scatter(pieces, payloads.slice(0, k));
    encoder.apply(payloads.slice(0, k), payloads.slice(k));
    fragments.forEach((fragment, index) => this.headers.seal(fragment, index, segmentBytes, style));
    return fragments;
  }

  decode(fragments: readonly Uint8Array[], workspace?: Buffer): Buffer {
    const stripe = this.gather(fragments);
    const { payloadBytes, segmentBytes } = stripe.header;
    const padded = roomFor(this.k * payloadBytes, fragments, workspace);
    const parts = this.data.map((j) => padded.subarray(j * payloadBytes, (j + 1) * payloadBytes));
    this.fill(stripe, this.data, parts);
    return padded.subarray(0, segmentBytes);
  }

  decodeParts(fragments: readonly Uint8Array[], workspace?: Buffer): Uint8Array[] {
    const stripe = this.gather(fragments);
    const { payloadBytes, segmentBytes } = stripe.header;
    const room = workspace && roomFor(this.k * payloadBytes, fragments, workspace);
    const space = (nth: number): Buffer =>
      room?.subarray(nth * payloadBytes, (nth + 1) * payloadBytes) ?? Buffer.allocUnsafe(payloadBytes);
    const parts: Uint8Array[] = [];
    const lost: number[] = [];
    for (let index = 0; index * payloadBytes < segmentBytes; index++) {
      const present = stripe.payloads[stripe.indexes.indexOf(index)];
      parts.push(present ?? space(lost.length));
      if (!present) lost.push(index);
    }
    this.fill(
      stripe,
      lost,
      lost.map((index) => parts[index]!),
    );
    const padding = parts.length * payloadBytes - segmentBytes;
    if (padding > 0) parts.push(parts.pop()!.subarray(0, payloadBytes - padding));
    return parts;
  }

  rebuild(fragments: readonly Uint8Array[], wanted: readonly number[], workspace?: Buffer): Buffer[] {
    if (wanted.length === 0) return [];
    const indexes = [...new Set(wanted)];
    const stripe = this.gather(fragments, indexes);
    const { header } = stripe;
    const size = headerBytes + header.payloadBytes;
    const room = roomFor(indexes.length * size, fragments, workspace);
    const rebuilt = indexes.map((_, i) => room.subarray(i * size, (i + 1) * size));
    this.fill(
      stripe,
      indexes,
      rebuilt.map((fragment) => fragment.subarray(headerBytes)),
    );
    rebuilt.forEach((fragment, i) => this.headers.seal(fragment, indexes[i]!, header.segmentBytes, header));
    return wanted.map((index) => rebuilt[indexes.indexOf(index)]!);
  }

  needed(available: readonly number[], wanted?: readonly number[]): number[] | undefined {
    return this.planner.needed(available, wanted);
  }

  survivesOneLoss(indexes: readonly number[]): boolean {
    return this.planner.survivesOneLoss(indexes);
  }

  /** Copies the wanted payloads that the stripe has, and computes the others. */
  private fill({ indexes, payloads }: Stripe, wanted: readonly number[], outputs: Uint8Array[]): void {
    const lost: number[] = [];
    const lostOutputs: Uint8Array[] = [];
    const copies: Uint8Array[] = [];
    wanted.forEach((index, i) => {
      const position = indexes.indexOf(index);
      if (position < 0) {
        lost.push(index);
        lostOutputs.push(outputs[i]!);
      } else if (position === copies.length) {
        copies.push(outputs[i]!);
      } else {
        outputs[i]!.set(payloads[position]!);
      }
    });
    if (lost.length > 0) this.coder.transform(indexes, lost).apply(payloads, lostOutputs, copies);
    else copies.forEach((copy, position) => copy.set(payloads[position]!));
  }

  private gather(fragments: readonly Uint8Array[], wanted?: readonly number[]): Stripe {
    if (!Array.isArray(fragments as unknown))
      throw new CodecError('bad-argument', 'fragments must be an array');
    const byIndex = new Array<Source | undefined>(this.k + this.m);
    let first: FragmentHeader | undefined;
    for (let position = 0; position < fragments.length; position++) {
      try {
        const header = parseWhole(fragments[position]!);
        const source = { header, payload: fragments[position]!.subarray(headerBytes), position };
        this.checkBelongs(source, (first ??= header), byIndex[header.index]);
        byIndex[header.index] ??= source;
      } catch (error) {
        throw blame(error, position);
      }
    }
    const available: number[] = [];
    for (let index = 0; index < byIndex.length; index++) if (byIndex[index]) available.push(index);
    const indexes = this.needed(available, wanted);
    if (!indexes?.length) {
      const job = wanted ? `rebuild [${wanted.join(', ')}]` : 'decode';
      throw new CodecError(
        'undecodable',
        `${this.label} cannot ${job} from indexes [${available.join(', ')}]`,
      );
    }
    const payloads = indexes.map((index) => {
      const { header, payload, position } = byIndex[index]!;
      try {
        verifyPayload(header, payload, this.kernel);
      } catch (error) {
        throw blame(error, position);
      }
      return payload;
    });
    return { header: byIndex[indexes[0]!]!.header, indexes, payloads };
  }

  private checkBelongs({ header, payload }: Source, first: FragmentHeader, twin: Source | undefined): void {
    const { index, backendId, segmentBytes, payloadBytes } = header;
    if (backendId !== this.backendId) {
      const message = `index ${index} is from back end ${backendId}, and ${this.type} is ${this.backendId}`;
      throw new CodecError('foreign-fragment', message);
    }
    let problem: string | undefined;
    if (index >= this.k + this.m) {
      problem = `does not exist in ${this.label}`;
    } else if (headerBytes + payloadBytes !== this.fragmentSize(segmentBytes)) {
      problem = `is not from ${this.label}: it holds ${payloadBytes} of ${segmentBytes} bytes`;
    } else if (segmentBytes !== first.segmentBytes) {
      problem = `is from a segment of ${segmentBytes} bytes, and the first fragment from one of ${first.segmentBytes}`;
    } else if (twin && Buffer.compare(payload, twin.payload) !== 0) {
      problem = 'was given twice with different bytes';
    }
    if (problem) throw new CodecError('mismatched-fragment', `index ${index} ${problem}`);
  }

  private get label(): string {
    return `${this.type} ${this.k}+${this.m}`;
  }
}
