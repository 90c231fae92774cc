// The changes that the journal has for one id. It keeps their net effect beside them, so that a lookup costs the same
// however often the object has been overwritten since the last checkpoint.
import { applyRows, type Identity, type Row } from './rows.js';

const keyOf = ({ kind, version, index }: Identity): string => `${kind} ${version} ${index}`;

export class PendingChanges {
  readonly #rows: Row[] = [];
  /** The entries that the changes have put and not removed again. */
  #added: readonly Row[] = [];
  /** What becomes of each entry that the changes name, if the pack has it. A put supersedes it, as a removal does. */
  readonly #fates = new Map<string, 'committed' | 'superseded'>();

  constructor(rows: readonly Row[] = []) {
    for (const row of rows) this.add(row);
  }

  add(row: Row): void {
    const key = keyOf(row);
    this.#rows.push(row);
    this.#added = applyRows(this.#added, [row]);
    if (row.action !== 'commit') this.#fates.set(key, 'superseded');
    else if (!this.#fates.has(key)) this.#fates.set(key, 'committed');
  }

  /** Oldest first. It is a copy, which later changes do not reach. */
  rows(): Row[] {
    return [...this.#rows];
  }

  /** The same as `applyRows(stored, this.rows())`. */
  applyTo(stored: readonly Row[]): readonly Row[] {
    const kept = stored.flatMap((entry) => {
      const fate = this.#fates.get(keyOf(entry));
      if (fate === 'superseded') return [];
      return fate === 'committed' ? { ...entry, durable: true } : entry;
    });
    return [...kept, ...this.#added];
  }
}
