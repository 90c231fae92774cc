import type { Runtime } from '#runtime';

/** A transaction id, shaped like Swift's. */
export function newTxn({ clock, random }: Pick<Runtime, 'clock' | 'random'>): string {
  const seconds = Math.floor(clock.now() / 1000).toString(16);
  return `tx${random.hex(11).slice(1)}-${seconds.padStart(10, '0')}`;
}
