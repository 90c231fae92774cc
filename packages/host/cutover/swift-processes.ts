import fs from 'node:fs';
import path from 'node:path';
import { namesIn } from './swift-folders.js';

/** Finds Swift's running servers and daemons, by the file in `swiftDir` that each has on its command line. */
export function runningSwift(swiftDir: string): string[] {
  return namesIn('/proc')
    .filter((name) => /^\d+$/.test(name))
    .flatMap((pid) => {
      let words: string[];
      try {
        words = fs.readFileSync(`/proc/${pid}/cmdline`, 'utf8').split('\0');
      } catch {
        return [];
      }
      const program = words
        .map((word) => path.basename(word))
        .find((name) => /^swift-(object|container|account)-/.test(name));
      return program && words.some((word) => word.startsWith(`${swiftDir}/`)) ? `${program} (${pid})` : [];
    });
}
