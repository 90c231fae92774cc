// A read of a multipart object opens each part only when it gets there. So the read pins the parts, and the part
// clean-up frees none while any process has them pinned, even if the object has been replaced meanwhile.
import assert from 'node:assert';
import type { ObjectInfo } from '#objects';
import { type ActorContext, isFault, type Member, UNKNOWN_CALL } from '#protocol';
import type { Cancel } from '#runtime';
import { uploadOf } from './layout.js';

export class PartPins {
  /** By upload id: the number of reads in this process. */
  readonly #reads = new Map<string, number>();

  constructor(private readonly context: ActorContext) {
    context.peer.serve({ 'parts.reading': ({ upload }) => ({ reading: this.#reads.has(upload) }) });
  }

  /** Pins the object's parts, if it has any. What it gives unpins them, and may be called more than once. */
  pin(info: ObjectInfo): Cancel {
    const id = uploadOf(info)?.id;
    if (id === undefined) return () => undefined;
    this.#reads.set(id, (this.#reads.get(id) ?? 0) + 1);
    let isPinned = true;
    return () => {
      if (!isPinned) return;
      isPinned = false;
      const reads = this.#reads.get(id);
      assert(reads, 'Each pin is counted until it is released.');
      if (reads > 1) this.#reads.set(id, reads - 1);
      else this.#reads.delete(id);
    };
  }

  /** Asks every proxy and console. It throws if one that is alive does not answer. */
  async isPinned(txn: string, upload: string): Promise<boolean> {
    const { directory, peer } = this.context;
    const ask = async ({ beat: { address, roles } }: Member): Promise<boolean> => {
      const isProxy = roles.includes('proxy');
      if (address === peer.address || !(isProxy || roles.includes('console'))) return false;
      try {
        return (await peer.call({ address }, 'parts.reading', { upload }, { txn })).reading;
      } catch (error) {
        // A console that has had no visitor yet, or is of the first release, has no gateway and so no pins.
        if (!isProxy && isFault(error, 'unreachable') && error.detail.startsWith(UNKNOWN_CALL)) return false;
        throw error;
      }
    };
    const answers = await Promise.all(directory.members().map(ask));
    return this.#reads.has(upload) || answers.includes(true);
  }
}
