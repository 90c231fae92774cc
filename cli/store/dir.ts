import path from 'node:path';
import { SettingsFolder } from '#settings';

/** Where things lie in a store's folder. */
export class StoreDir {
  readonly root: string;
  readonly settings: SettingsFolder;

  constructor(dir: string) {
    this.root = path.resolve(dir);
    this.settings = new SettingsFolder(this.at('etc'), this.lock('settings'));
  }

  /** A relative path starts at the store's folder. */
  at(...names: string[]): string {
    return path.resolve(this.root, ...names);
  }

  lock(name: string): string {
    return this.at('run', `${name}.lock`);
  }
}
