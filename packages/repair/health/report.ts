// The store's health as `apus status --json` and the console get it. Programs read these keys, so they never change.
import type { KeysLacking, ObjectKey } from '#protocol';
import type { DeviceId } from '#ring';
import type { DeviceHealth } from './devices.js';

/** The states, from best to worst. In `repairing`, every object has its full margin, but there is work left. */
export const HEALTH_STATES = ['healthy', 'repairing', 'unknown', 'degraded', 'unreadable'] as const;
export type HealthState = (typeof HEALTH_STATES)[number];

export interface RepairProgress {
  reconstructors: number;
  /** Objects for which there is something to do now. */
  left: number;
  objectsPerSecond: number;
  bytesPerSecond: number;
  secondsToGo: number | null;
  lastFailure: string | null;
}

export interface Health {
  version: 1;
  state: HealthState;
  /** One plain sentence. */
  summary: string;
  /** Nothing is known that would fail a read of any object. */
  readable: boolean;
  /** Nothing is known that would fail a write under any name and policy. */
  writable: boolean;
  /** How many hosts may go, whichever they are, before some reads or some writes fail. */
  hostsToSpare: { reads: number; writes: number };
  topologyVersion: number;
  /** Every object and listing was seen on all its primaries and nowhere else, and all devices have this topology. */
  home: boolean;
  objects: number;
  degraded: number;
  unreadable: number;
  /** Those of the unreadable objects that no device could bring back. The others wait for one. */
  gone: number;
  /** How many objects have each margin, lowest first. A margin of -1 is unreadable. */
  margins: { policy: number; margin: number; objects: number }[];
  /** The first hundred unreadable objects. `name` is null when no archive of the object can be read. */
  unreadableObjects: (ObjectKey & { name: string | null; gone: boolean })[];
  /** Listed objects that an audit or repair found without archives; the first hundred by name. Null when no answer came. */
  lost: { count: number; names: string[] } | null;
  /** Partitions of which too little is known; their objects may be missing from the counts. */
  uncheckedPartitions: number;
  /** Whether every partition was judged. */
  complete: boolean;
  /** Listed objects have yet to be searched for on the disks, so `lost` may grow. */
  searchingForLost: boolean;
  /** Work that cannot be done until the devices in `by` are back, replaced or removed. */
  heldUp: {
    by: DeviceId[];
    tombstones: number;
    /** Multipart uploads whose parts may be unused. */
    uploads: number;
    searchForLost: boolean;
  };
  /** Running processes that cannot read the store's feature level. Every request that reaches one fails. */
  outdatedProcesses: number;
  /** The proxies and consoles that lack root keys. Requests that need one of those keys fail there. */
  keysLacking: (KeysLacking & { role: 'proxy' | 'console'; host: string; pid: number })[];
  devices: DeviceHealth[];
  repair: RepairProgress;
}
