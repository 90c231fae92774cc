import type { ObjectInfo } from '#objects';
import type { ActorContext } from '#protocol';
import { uploadOf } from './layout.js';

/** Which uploads' objects are being read, through any front end. Parts are opened one by one, as a read gets to them. */
export class Readers {
  readonly #counts = new Map<string, number>();

  constructor(private readonly context: ActorContext) {}

  /** Gives the function that ends the read. */
  hold(info: ObjectInfo): () => void {
    const id = uploadOf(info)?.id;
    if (id === undefined) return () => undefined;
    this.#counts.set(id, (this.#counts.get(id) ?? 0) + 1);
    return () => {
      const left = (this.#counts.get(id) ?? 1) - 1;
      if (left > 0) this.#counts.set(id, left);
      else this.#counts.delete(id);
    };
  }

  here(upload: string): boolean {
    return this.#counts.has(upload);
  }

  /** Throws if a proxy that is alive does not answer. */
  async anywhere(txn: string, upload: string): Promise<boolean> {
    const { directory, peer } = this.context;
    const others = directory.members('proxy').filter(({ beat }) => beat.address !== peer.address);
    const answers = await Promise.all(
      others.map(({ beat: { address } }) => peer.call({ address }, 'parts.reading', { upload }, { txn })),
    );
    return this.here(upload) || answers.some(({ reading }) => reading);
  }
}
