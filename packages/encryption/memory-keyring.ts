import { KeyError } from './errors.js';
import type { Keyring, RootKey } from './keys.js';

/** A keyring that its owner fills, as the simulator does. The last of `keys` is the current one. */
export class MemoryKeyring implements Keyring {
  constructor(
    public keys: RootKey[],
    public encryptsAll = false,
  ) {}

  forWriting(name?: string): Promise<RootKey> {
    const key = this.keys.findLast((each) => name === undefined || each.name === name);
    if (key) return Promise.resolve(key);
    return Promise.reject(new KeyError(name === undefined ? 'no-current-key' : 'unknown-key', name));
  }

  forReading(name: string): Promise<RootKey> {
    const key = this.keys.find((each) => each.name === name);
    return key ? Promise.resolve(key) : Promise.reject(new KeyError('missing-key', name));
  }
}
