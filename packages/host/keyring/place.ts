// Keeps files of root keys off the store's devices. A disk that is carried off must not hold the key to its own data.
import fs from 'node:fs';
import path from 'node:path';
import { LABEL_FILE } from '#archive';
import { StartRefusal } from '../errors.js';

/** Where `file` is, or would be made, once symbolic links are followed. */
export function realPlaceOf(file: string): string {
  if (fs.existsSync(file)) return fs.realpathSync(file);
  if (fs.lstatSync(file, { throwIfNoEntry: false })) {
    throw new StartRefusal(`${file} is a link to something that is not there. Is its disk mounted?`);
  }
  return path.join(realPlaceOf(path.dirname(file)), path.basename(file));
}

function foldersAbove(file: string): string[] {
  const folder = path.dirname(file);
  return folder === file ? [] : [folder, ...foldersAbove(folder)];
}

/** `devices` are the folders of this host's devices. Any other device is known by its label. */
export function expectOffDevices(file: string, devices: readonly string[]): void {
  const device = foldersAbove(realPlaceOf(file)).find(
    (folder) => devices.includes(folder) || fs.existsSync(path.join(folder, LABEL_FILE)),
  );
  if (!device) return;
  throw new StartRefusal(
    `${file} is on the device ${device}, so whoever gets that disk could read its objects. Keep root keys elsewhere.`,
  );
}

/** Whether a device's folder is on the file system of `file`, as those are that `apus up` makes. */
export function sharesFileSystem(file: string, devices: readonly string[]): boolean {
  const idOf = (name: string): number | undefined =>
    fs.existsSync(name) ? fs.statSync(name).dev : undefined;
  const own = idOf(file);
  return own !== undefined && devices.some((device) => idOf(device) === own);
}
