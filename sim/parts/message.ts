import { type Entry, parseFrame, WHOLE_FRAME } from '../../packages/protocol/frame.js';

/** One message on its way to one process. */
export class Message {
  #entries: Entry[] | undefined;

  /** `from` and `to` name processes. A hook may change `data`. */
  constructor(
    readonly from: string,
    readonly to: string,
    readonly subject: string,
    readonly data: Buffer,
  ) {}

  /** The calls, replies and notices in it. A piece of a large frame shows none. */
  get entries(): Entry[] {
    return (this.#entries ??= this.data[1] === WHOLE_FRAME ? parseFrame(this.data).entries : []);
  }

  /** Whether it carries this call or notice. */
  has(name: string): boolean {
    return this.entries.some((entry) => entry.name === name);
  }
}

/** A delayed message is overtaken by later ones. A repeated one arrives now, and again after `repeatMs`. */
export type MessageVerdict = 'drop' | { delayMs: number } | { repeatMs: number };
