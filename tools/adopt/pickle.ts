// Reads the plain data in a Python pickle of any protocol. No opcode runs anything: a pickle may name only the
// few callables by which Python writes bytes and dictionaries, and they are imitated here.

/** Python 2's `str` and Python 3's `bytes` are Buffers. Dictionaries are keyed by one character for each byte. */
export type Pickled = null | boolean | number | string | Buffer | Pickled[] | PickledDict | Callable;
export type PickledDict = Map<string, Pickled>;

export class UnreadablePickle extends Error {}

class Callable {
  constructor(readonly call: (args: Pickled[]) => Pickled) {}
}

const MAX_BYTES = 4 * 2 ** 20;
/** A few bytes can repeat a long text, so all that comes out is counted too. */
const MAX_TEXT_BYTES = 4 * MAX_BYTES;
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t' };

function fail(why: string): never {
  throw new UnreadablePickle(`its pickle ${why}`);
}

/** The bytes of a value. Text is encoded as UTF-8. */
export function bytesOf(value: Pickled | undefined): Buffer {
  if (Buffer.isBuffer(value)) return value;
  if (typeof value === 'string' || typeof value === 'number') return Buffer.from(String(value));
  return fail('has something other than text where text belongs');
}

export const dictOf = (value: Pickled | undefined): PickledDict =>
  value instanceof Map ? value : fail('has no dictionary where one belongs');
export const listOf = (value: Pickled | undefined): Pickled[] =>
  Array.isArray(value) ? value : fail('has no list where one belongs');

const dictionary = new Callable(() => new Map());
const reconstructor = new Callable(([, , state]) => dictOf(state));
const emptyBytes = new Callable(() => Buffer.alloc(0));
const CALLABLES = new Map([
  ['_codecs encode', new Callable(([text]) => Buffer.from(bytesOf(text).toString(), 'latin1'))],
  ['__builtin__ bytes', emptyBytes],
  ['builtins bytes', emptyBytes],
  ['__builtin__ dict', dictionary],
  ['builtins dict', dictionary],
  ['copy_reg _reconstructor', reconstructor],
  ['copyreg _reconstructor', reconstructor],
  ['swift.common.header_key_dict HeaderKeyDict', dictionary],
  ['swift.common.swob HeaderKeyDict', dictionary],
]);

function callable(module: string, name: string): Callable {
  return (
    CALLABLES.get(`${module} ${name}`) ?? fail(`names ${module}.${name}, which is not data`.slice(0, 120))
  );
}

const fromHex = (digits: string): string => String.fromCodePoint(Math.min(parseInt(digits, 16), 0x10ffff));

function unquote(line: string): Buffer {
  const unescape = (_: string, hex: string | undefined, other: string): string =>
    hex ? fromHex(hex) : (ESCAPES[other] ?? other);
  return Buffer.from(line.slice(1, -1).replace(/\\(?:x([0-9a-f]{2})|(.))/gi, unescape), 'latin1');
}

class Machine {
  readonly #stack: Pickled[] = [];
  readonly #marks: number[] = [];
  readonly #memo = new Map<number, Pickled>();
  #at = 0;
  #textBytes = 0;

  constructor(private readonly bytes: Buffer) {}

  run(): Pickled {
    for (;;) {
      const opcode = this.#take(1).toString('latin1');
      if (opcode === '.') return this.#pop();
      const value = this.#scalar(opcode);
      if (typeof value === 'string' || Buffer.isBuffer(value)) this.#textBytes += value.length;
      if (this.#textBytes > MAX_TEXT_BYTES) fail('unfolds to more than 16 MiB');
      if (value === undefined) this.#structure(opcode);
      else this.#stack.push(value);
    }
  }

  // prettier-ignore
  #scalar(opcode: string): Pickled | undefined {
    switch (opcode) {
      case 'N': return null;
      case '\x88': return true;
      case '\x89': return false;
      case 'K': return this.#count(1);
      case 'M': return this.#count(2);
      case 'J': return this.#take(4).readInt32LE();
      case 'G': return this.#take(8).readDoubleBE();
      case 'I': case 'L': case 'F': return parseFloat(this.#line());
      case '\x8a': return this.#long(this.#take(this.#count(1)));
      case 'U': case 'C': return this.#take(this.#count(1));
      case 'T': case 'B': return this.#take(this.#count(4));
      case '\x8c': return this.#take(this.#count(1)).toString();
      case 'X': return this.#take(this.#count(4)).toString();
      case 'S': return unquote(this.#line());
      case 'V': return this.#line().replace(/\\(u[0-9a-f]{4}|U[0-9a-f]{8})/g, (_, hex: string) => fromHex(hex.slice(1)));
      case 'h': return this.#recall(this.#count(1));
      case 'j': return this.#recall(this.#count(4));
      case 'g': return this.#recall(Number(this.#line()));
      case '}': return new Map();
      case ']': case ')': return [];
      case 't': case 'l': return this.#toMark();
      case '\x85': case '\x86': case '\x87': return this.#popMany(opcode.charCodeAt(0) - 0x84);
      case 'd': return this.#fill(new Map(), this.#toMark());
      case 'c': return callable(this.#line(), this.#line());
      case '\x93': return callable(...(this.#popMany(2).map((part) => bytesOf(part).toString()) as [string, string]));
      case 'R': case '\x81': return this.#reduce(this.#popMany(2));
      default: return undefined;
    }
  }

  // prettier-ignore
  #structure(opcode: string): unknown {
    switch (opcode) {
      case '\x80': return this.#take(1);
      case '\x95': return this.#take(8);
      case '(': return this.#marks.push(this.#stack.length);
      case 'q': return this.#memo.set(this.#count(1), this.#top);
      case 'r': return this.#memo.set(this.#count(4), this.#top);
      case 'p': return this.#memo.set(Number(this.#line()), this.#top);
      case '\x94': return this.#memo.set(this.#memo.size, this.#top);
      case 's': case 'u': {
        const items = opcode === 's' ? this.#popMany(2) : this.#toMark();
        return this.#fill(dictOf(this.#top), items);
      }
      case 'a': case 'e': {
        const items = opcode === 'a' ? this.#popMany(1) : this.#toMark();
        return items.forEach((item) => listOf(this.#top).push(item));
      }
      // An instance's attributes, which Swift's dictionaries do not use.
      case 'b': return this.#pop();
      default: return fail(`has the opcode 0x${opcode.charCodeAt(0).toString(16)}, which is not data`);
    }
  }

  get #top(): Pickled {
    return this.#stack.length > 0 ? (this.#stack.at(-1) as Pickled) : fail('is out of order');
  }

  #take(length: number): Buffer {
    if (this.#at + length > this.bytes.length) fail('is cut short');
    return this.bytes.subarray(this.#at, (this.#at += length));
  }

  #count(width: number): number {
    return this.#take(width).readUIntLE(0, width);
  }

  #long(bytes: Buffer): number {
    if (bytes.length > 6) fail('has too large a number');
    return bytes.length === 0 ? 0 : bytes.readIntLE(0, bytes.length);
  }

  #line(): string {
    const end = this.bytes.indexOf('\n', this.#at);
    return this.#take(end < 0 ? Infinity : end + 1 - this.#at)
      .toString('latin1')
      .slice(0, -1);
  }

  #recall(slot: number): Pickled {
    return this.#memo.has(slot) ? (this.#memo.get(slot) as Pickled) : fail('refers to nothing');
  }

  #pop(): Pickled {
    return this.#popMany(1)[0] as Pickled;
  }

  #popMany(count: number): Pickled[] {
    return count <= this.#stack.length ? this.#stack.splice(-count) : fail('is out of order');
  }

  #toMark(): Pickled[] {
    return this.#stack.splice(this.#marks.pop() ?? fail('is out of order'));
  }

  #fill(dict: PickledDict, items: Pickled[]): PickledDict {
    for (let at = 0; at < items.length; at += 2)
      dict.set(bytesOf(items[at]).toString('latin1'), items[at + 1] ?? null);
    return dict;
  }

  #reduce([target, args]: Pickled[]): Pickled {
    return target instanceof Callable ? target.call(listOf(args)) : fail('calls something that is not data');
  }
}

/** Throws UnreadablePickle. */
export function unpickle(bytes: Buffer): Pickled {
  return bytes.length > MAX_BYTES ? fail('is larger than 4 MiB') : new Machine(bytes).run();
}
