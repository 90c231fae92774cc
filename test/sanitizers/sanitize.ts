// Builds an addon with AddressSanitizer and UndefinedBehaviorSanitizer in a temporary folder, and runs a script on it.
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, onTestFinished } from 'vitest';
import { tempFolder, TestProcess } from '../support/processes.js';

const FLAGS = '-std=c++17 -O1 -shared -fPIC -fsanitize=address,undefined -fno-sanitize-recover=all';

export const here = (name: string) => fileURLToPath(new URL(name, import.meta.url));
const gcc = async (...args: string[]) => (await promisify(execFile)('g++', args)).stdout.trim();

function scratchFolder() {
  const folder = tempFolder();
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  return folder;
}

/** The C++ files of a package, without their headers. */
export function nativeSources(packageName: string) {
  const folder = here(`../../packages/${packageName}/native`);
  return fs.readdirSync(folder).flatMap((name) => (name.endsWith('.cc') ? [path.join(folder, name)] : []));
}

/** Copies of the sources, in which `wrong` has taken the place of `right`. */
export function withPlantedBug(sources: string[], right: string, wrong: string) {
  const folder = scratchFolder();
  fs.cpSync(path.dirname(sources[0]!), folder, { recursive: true });
  const copies = sources.map((file) => path.join(folder, path.basename(file)));
  const targets = copies.filter((file) => fs.readFileSync(file, 'utf8').includes(right));
  expect(targets, `files that contain ${right}`).toHaveLength(1);
  fs.writeFileSync(targets[0]!, fs.readFileSync(targets[0]!, 'utf8').replace(right, wrong));
  return copies;
}

/** Node gets `args`, then the addon's path, then a folder to work in. */
export async function runSanitized(sources: string[], ...args: string[]) {
  const addon = path.join(scratchFolder(), 'sanitized.node');
  const headers = path.resolve(process.execPath, '../../include/node');
  await gcc(...FLAGS.split(' '), `-I${headers}`, ...sources, '-o', addon);
  const env = { LD_PRELOAD: await gcc('-print-file-name=libasan.so'), ASAN_OPTIONS: 'detect_leaks=0' };
  return new TestProcess(process.execPath, [...args, addon, scratchFolder()], env).ended();
}
