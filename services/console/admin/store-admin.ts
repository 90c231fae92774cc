// The part of the store's administration that the console is handed. It checks no rights: the routes do.
import type { Users } from '#auth';
import type { Bookmarks, DeviceReport, RunningAudit } from '#protocol';
import type { Device, DeviceId } from '#ring';
import type { ChangeView, MigrationView } from './views.js';

/** The administration has refused a change. The message is a whole sentence for an operator. */
export class AdminRefusal extends Error {
  override readonly name = 'AdminRefusal';
}

/** Each part is null if the device's process did not say. */
export interface DeviceActivity {
  partners: { id: DeviceId; secondsAgo: number }[] | null;
  passes: Bookmarks['passes'] | null;
}

export interface StoreAdmin {
  /** `change` sees the newest users, and runs again if another change came first. */
  changeUsers(change: (users: Users) => Users): Promise<ChangeView>;
  /** A weight of 0 drains the device. */
  setWeight(device: Device, weight: number): Promise<ChangeView>;
  /** It refuses a device without which some object could not be read. */
  release(device: Device): Promise<DeviceReport>;
  resume(device: Device): Promise<DeviceReport>;
  /** What the commands call the device. */
  labelOf(device: DeviceId): string;
  isRebalancing(): boolean;
  /** Null unless reconstructors run and all have answered. */
  migrations(): Promise<MigrationView[] | null>;
  /** The running passes of each auditor, or null for one that did not answer. */
  audits(): Promise<(RunningAudit[] | null)[]>;
  activityOf(device: DeviceId): Promise<DeviceActivity>;
}
