// Bounds the requests under way in a proxy, and keeps any one user from holding all of their places. A user may hold
// no more places than are still free: half of them on an idle proxy, and fewer as others take theirs. So whoever
// holds few is served, even while several others hold all that they may.
import { StoreError } from '#protocol';

/** The refusal of one user, and not of everyone. Its `detail` is a sentence for the client. */
export class ShareExceeded extends StoreError {
  constructor(holder: string, held: number) {
    super(
      'busy',
      `This proxy has ${held} requests under way for ${holder}, and keeps its other places for others.`,
    );
    this.message = this.detail;
  }
}

/** One request's place. */
export interface RequestPlace {
  /** Whose share it counts against, once that is known. */
  holder: string | undefined;
}

export class RequestPlaces {
  readonly #taken = new Set<RequestPlace>();
  readonly #held = new Map<string, number>();

  constructor(private readonly capacity: number) {}

  /** Throws `busy` if all places are taken. */
  take(place: RequestPlace): void {
    if (this.#taken.size >= this.capacity)
      throw new StoreError('busy', `${this.capacity} requests are under way`);
    this.#taken.add(place);
  }

  /** Counts a place against the share of `holder`, and no longer against another's. Throws if that share is used up. */
  assign(place: RequestPlace, holder: string): void {
    if (place.holder === holder || !this.#taken.has(place)) return;
    const held = this.#held.get(holder) ?? 0;
    if (held > this.capacity - this.#taken.size) throw new ShareExceeded(holder, held);
    this.#unassign(place);
    this.#held.set(holder, held + 1);
    place.holder = holder;
  }

  /** It does no harm if the place was never taken, or is free already. */
  free(place: RequestPlace): void {
    this.#unassign(place);
    this.#taken.delete(place);
  }

  #unassign(place: RequestPlace): void {
    if (place.holder === undefined) return;
    const left = this.#held.get(place.holder)! - 1;
    if (left > 0) this.#held.set(place.holder, left);
    else this.#held.delete(place.holder);
    place.holder = undefined;
  }
}
