// The changes that the journal has for one id. Once they are many, it keeps their net effect beside them, so that a lookup
// costs the same however often the object has been overwritten since the last checkpoint.
import { applyRows, type Identity, type Row } from './rows.js';

/** Most ids have fewer changes than this, and their net effect would take more memory than it is worth. */
const MAX_REPLAYED_CHANGES = 8;

const keyOf = ({ kind, version, index }: Identity): string => `${kind} ${version} ${index}`;

class NetEffect {
  /** The entries that the changes have put and not removed again. */
  #added: readonly Row[] = [];
  /** What becomes of each entry that the changes name, if the pack has it. A put supersedes it, as a removal does. */
  readonly #fates = new Map<string, 'committed' | 'superseded'>();

  constructor(rows: readonly Row[]) {
    for (const row of rows) this.add(row);
  }

  add(row: Row): void {
    const key = keyOf(row);
    this.#added = applyRows(this.#added, [row]);
    if (row.action !== 'commit') this.#fates.set(key, 'superseded');
    else if (!this.#fates.has(key)) this.#fates.set(key, 'committed');
  }

  applyTo(stored: readonly Row[]): readonly Row[] {
    const kept = stored.flatMap((entry) => {
      const fate = this.#fates.get(keyOf(entry));
      if (fate === 'superseded') return [];
      return fate === 'committed' ? { ...entry, durable: true } : entry;
    });
    return [...kept, ...this.#added];
  }
}

export class PendingChanges {
  readonly #rows: Row[] = [];
  #netEffect: NetEffect | undefined;

  constructor(rows: readonly Row[] = []) {
    for (const row of rows) this.add(row);
  }

  add(row: Row): void {
    this.#rows.push(row);
    if (this.#netEffect) this.#netEffect.add(row);
    else if (this.#rows.length > MAX_REPLAYED_CHANGES) this.#netEffect = new NetEffect(this.#rows);
  }

  /** Oldest first. It is a copy, which later changes do not reach. */
  rows(): Row[] {
    return [...this.#rows];
  }

  /** The id's entries after the changes, given those that its pack has. */
  applyTo(stored: readonly Row[]): readonly Row[] {
    return this.#netEffect?.applyTo(stored) ?? applyRows(stored, this.#rows);
  }
}
