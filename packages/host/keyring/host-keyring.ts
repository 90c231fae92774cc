// The root keys of one process. It follows the settings and the source while it runs, so a rotation needs no restart.
// It writes only with a key that the source holds now and that the settings vouch for: anything else might be unreadable
// after a restart.
import { KeyError, type Keyring, type RootKey } from '#encryption';
import type { KeysLacking } from '#protocol';
import { type Clock, within } from '#runtime';
import { type Live, neededKeys, recordOf, type RootKeys } from '#settings';
import { explain } from '../errors.js';
import { COMMAND_TIMEOUT_MS } from './command.js';
import type { KeysByName } from './format.js';
import { keysLackingFrom, presenceOf } from './reports.js';
import type { KeyringSource } from './source.js';

/** Clients that ask for a missing key must not have the command run over and over. */
const COMMAND_PAUSE_MS = 5000;
const READ_TIMEOUT_MS = COMMAND_TIMEOUT_MS + 1000;
const ADVICE = 'Its operator can see why with `apus status`';

export interface HostKeyringOptions {
  source: Pick<KeyringSource, 'file' | 'read'>;
  settings: Pick<Live<{ rootKeys: RootKeys }>, 'current'>;
  clock: Clock;
  /** Gives a store without root keys its first, or throws. */
  makeFirstKey?: () => Promise<void>;
  /** Called after each reading of the source. */
  onRead?: () => void;
}

export class HostKeyring implements Keyring {
  /** Why the source could not be read, the last time. */
  problem: string | undefined;
  #held: KeysByName = new Map();
  /** Those of the held keys that have the fingerprint of their record, as of `rootKeys`. */
  #vouched: { rootKeys: RootKeys; keys: KeysByName } | undefined;
  /** A key that was right once goes on reading, which leaves time to copy objects out if its file is lost. */
  readonly #everVouched = new Map<string, RootKey>();
  #readAt = -Infinity;
  #reading = Promise.resolve();
  #nextReading: Promise<void> | undefined;
  #making: Promise<void> | undefined;

  constructor(private readonly options: HostKeyringOptions) {}

  get encryptsAll(): boolean {
    return this.#rootKeys.encryptsAll;
  }

  get lacking(): KeysLacking | undefined {
    return keysLackingFrom(this.#held, this.#rootKeys, this.problem);
  }

  async forWriting(wanted?: string): Promise<RootKey> {
    const { makeFirstKey } = this.options;
    if (wanted === undefined && this.#rootKeys.current === undefined && makeFirstKey) {
      await (this.#making ??= makeFirstKey()
        .then(() => this.refresh())
        .finally(() => (this.#making = undefined)));
    }
    const name = wanted ?? this.#rootKeys.current;
    if (name === undefined)
      throw new KeyError('no-current-key', undefined, 'Its operator can make one with `apus keyring add`');
    const record = recordOf(this.#rootKeys, name);
    if (!record || record.forgotten) throw new KeyError('unknown-key', name);
    if (!this.#vouchedKeys().has(name)) await this.#refreshForClient();
    const key = this.#vouchedKeys().get(name);
    if (key) return key;
    throw new KeyError(this.#held.has(name) ? 'wrong-key' : 'missing-key', name, ADVICE);
  }

  async forReading(name: string): Promise<RootKey> {
    const known = this.#vouchedKeys().get(name) ?? this.#everVouched.get(name);
    if (known) return known;
    await this.#refreshForClient();
    // The object's own fingerprint decides, so a key also reads if recovered settings are too old to know it.
    const key = this.#held.get(name);
    if (!key) throw new KeyError('missing-key', name, ADVICE);
    return key;
  }

  holds(key: { name: string; fingerprint: string }): boolean {
    return presenceOf(key, this.#held) === 'held';
  }

  /** Ends after a reading that began after this call. At most one reading runs, and one waits. */
  async refresh(): Promise<void> {
    this.#nextReading ??= this.#reading.then(() => {
      this.#nextReading = undefined;
      return (this.#reading = this.#read());
    });
    await within(this.options.clock, READ_TIMEOUT_MS, this.#nextReading);
  }

  get #rootKeys(): RootKeys {
    return this.options.settings.current.rootKeys;
  }

  #vouchedKeys(): KeysByName {
    const rootKeys = this.#rootKeys;
    if (this.#vouched?.rootKeys === rootKeys) return this.#vouched.keys;
    const right = neededKeys(rootKeys).filter((record) => this.holds(record));
    const keys = new Map(right.map(({ name }) => [name, this.#held.get(name)!]));
    for (const [name, key] of keys) this.#everVouched.set(name, key);
    this.#vouched = { rootKeys, keys };
    return keys;
  }

  async #refreshForClient(): Promise<void> {
    const { source, clock } = this.options;
    if (source.file || clock.elapsed() - this.#readAt >= COMMAND_PAUSE_MS) await this.refresh();
    else await within(clock, READ_TIMEOUT_MS, this.#nextReading ?? this.#reading);
  }

  async #read(): Promise<void> {
    const { source, clock, onRead } = this.options;
    try {
      this.#held = await source.read();
      this.problem = undefined;
    } catch (error) {
      this.problem = explain(error);
      // What stands behind a command keeps its keys through an outage. A file that cannot be read may have lost them.
      if (source.file) this.#held = new Map();
    }
    this.#readAt = clock.elapsed();
    this.#vouched = undefined;
    this.#vouchedKeys();
    onRead?.();
  }
}
