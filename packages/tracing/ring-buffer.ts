/** Holds the latest `capacity` items, in no useful order. */
export class RingBuffer<T> {
  readonly items: T[] = [];
  #next = 0;

  constructor(private readonly capacity: number) {}

  add(item: T): void {
    this.items[this.#next] = item;
    this.#next = (this.#next + 1) % this.capacity;
  }
}
