// File systems that a test can fill, freeze and make read-only. They need root.
import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { tempFolder } from '../support/index.js';

const run = (program: string, ...args: string[]) => void execFileSync(program, args, { stdio: 'pipe' });

export class Mount {
  readonly #scratch = tempFolder();

  /** A small ext4 on a loop device, at `folder`. */
  constructor(readonly folder: string) {
    const image = path.join(this.#scratch, 'image');
    try {
      fs.mkdirSync(folder, { recursive: true });
      run('mkfs.ext4', '-q', '-m0', image, '16M');
      run('mount', '-o', 'loop', image, folder);
    } finally {
      fs.rmSync(this.#scratch, { recursive: true });
    }
  }

  fill() {
    for (const size of ['64k', '1k']) {
      spawnSync('dd', [
        'if=/dev/zero',
        `of=${this.folder}/filler`,
        `bs=${size}`,
        'oflag=append',
        'conv=notrunc,fsync',
      ]);
    }
  }

  makeRoom() {
    fs.rmSync(path.join(this.folder, 'filler'));
  }

  freeze() {
    run('fsfreeze', '--freeze', this.folder);
  }

  thaw() {
    spawnSync('fsfreeze', ['--unfreeze', this.folder]);
  }

  remount(mode: 'ro' | 'rw') {
    run('mount', '-o', `remount,${mode}`, this.folder);
  }

  close() {
    this.thaw();
    run('umount', '--lazy', this.folder);
  }
}

/** Root in a container often may not mount. */
export const canMount = (() => {
  const folder = tempFolder();
  try {
    new Mount(folder).close();
    return true;
  } catch {
    return false;
  } finally {
    fs.rmSync(folder, { recursive: true });
  }
})();
