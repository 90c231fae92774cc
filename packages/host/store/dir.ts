import path from 'node:path';
import { expectWritable, replaceHostFile } from '#disk';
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

  /** Replaces a file whole or not at all. A frozen folder gives an error too, where a plain write would hang. */
  async replace(name: string, content: Uint8Array): Promise<void> {
    await expectWritable(path.dirname(this.at(name)));
    await replaceHostFile(this.at(name), content);
  }

  lock(name: string): string {
    return this.at('run', `${name}.lock`);
  }
}
