import type { LocalDevice } from '#archive';
import type { NatsBus } from '#bus';
import type { Catalog, CatalogAdmin } from '#catalog';
import type { EventPublisher } from '#events';
import type { Gateway } from '#gateway';
import type { ActorContext } from '#protocol';
import type { Listen } from '#runtime';
import type { LiveSettings } from '#settings';
import type { HostConfig, HostNote } from '../store/config.js';
import type { StoreDir } from '../store/dir.js';

/** What a process hands to its roles. */
export interface RoleHost {
  dir: StoreDir;
  config: HostConfig;
  context: ActorContext;
  bus: NatsBus;
  settings: LiveSettings;
  /** Empty unless the process has the storage role. */
  localDevices: LocalDevice[];
  queue: string;
  hostNote: HostNote;
  /** The process's address, at the role's `portOffset`. */
  listen: Listen;
  s3Domains: string[] | undefined;
  publicUrl: string | undefined;
  shutdownDelayMs: number;
  events: EventPublisher;
  /** Made once, and shared by the roles of the process. */
  clients(): Promise<{ catalog: Catalog & CatalogAdmin; gateway: Gateway }>;
}
