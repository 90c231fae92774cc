import { ConfigError, quote } from './errors.js';
import type { Setting } from './ini.js';
import type { Device } from './ring.js';

export interface AffinityRule {
  /** `local` is the region that the reading actor was told is its own. */
  region: number | 'local';
  zone?: number;
  priority: number;
}

/** Rules in rising order of priority; the first that matches a device counts. */
export type ReadAffinity = readonly AffinityRule[];

export const LOCAL_FIRST: ReadAffinity = [{ region: 'local', priority: 0 }];

const UNMATCHED = 2 ** 32;

/** A device's rank for reads. Devices with a lower rank are asked first. */
export function readPriority(
  policy: { readAffinity: ReadAffinity },
  device: Device,
  myRegion: number | undefined,
): number {
  const matches = ({ region, zone }: AffinityRule): boolean =>
    device.region === (region === 'local' ? myRegion : region) && (zone ?? device.zone) === device.zone;
  return policy.readAffinity.find(matches)?.priority ?? UNMATCHED;
}

/** Reads Swift's `r1z2=100, r1=200`, with `local=N` and `none` beside it. */
export function parseAffinity(setting: Setting): ReadAffinity {
  if (/^(none)?$/i.test(setting.value)) return [];
  const rules = setting.value.split(',').map((piece): AffinityRule => {
    const match = /^(?:local|r(\d{1,9})(?:z(\d{1,9}))?)\s*=\s*(\d{1,9})$/i.exec(piece.trim());
    if (!match) {
      const example = 'write rules such as "local=0, r2z1=100, r2=200", or "none"';
      throw new ConfigError(setting, `${quote(piece.trim())} is no read_affinity rule; ${example}`);
    }
    const [, region, zone, priority] = match;
    return {
      region: region === undefined ? 'local' : Number(region),
      ...(zone !== undefined && { zone: Number(zone) }),
      priority: Number(priority),
    };
  });
  return rules.sort((a, b) => a.priority - b.priority);
}

export function formatAffinity(affinity: ReadAffinity): string {
  const format = ({ region, zone, priority }: AffinityRule): string =>
    `${region === 'local' ? region : `r${region}`}${zone === undefined ? '' : `z${zone}`}=${priority}`;
  return affinity.map(format).join(', ') || 'none';
}
