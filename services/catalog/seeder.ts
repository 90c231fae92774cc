// Writes the catalog's databases directly, for the adoption of a Swift cluster.
import fs from 'node:fs';
import path from 'node:path';
import { placementOf } from '#catalog';
import { baseRow } from '#catalog/merge';
import type { ListingHeader, ListingKey, ListingRow } from '#protocol';
import type { DeviceId, Topology } from '#ring';
import { homesOn } from './coverage.js';
import { DatabaseFile } from './database-file.js';
import { DATABASE_FILE } from './connections.js';
import type { Operation } from './engine.js';

const ROWS_PER_COMMIT = 5000;

/** Fills new databases on devices that no actor has served yet. What an earlier attempt left is replaced. */
export class CatalogSeeder {
  readonly #devices = new Map<DeviceId, { database: DatabaseFile; batch: Operation[] }>();
  #waitingRows = 0;

  constructor(
    private readonly topology: Topology,
    devices: readonly { id: DeviceId; path: string }[],
  ) {
    for (const { id, path: root } of devices) {
      const file = path.join(root, DATABASE_FILE);
      fs.mkdirSync(path.dirname(file), { recursive: true });
      for (const ending of ['-wal', '-shm', '']) fs.rmSync(file + ending, { force: true });
      const batch: Operation[] = [['saveCoverage', id, homesOn(topology.catalogRing, id)]];
      this.#devices.set(id, { database: new DatabaseFile(file), batch });
    }
  }

  /** A listing without a home on this host waits on another device, whose actor will hand it over. */
  add(key: ListingKey, header: ListingHeader | undefined, rows: ListingRow[]): void {
    const at = { key, hash: this.topology.hash(key.account, key.container) };
    // Imported rows come with the importer's own notes, which must not be stored as added fields.
    const plainRows = rows.map(baseRow);
    const homes = placementOf(this.topology, key).homes.flatMap((id) => this.#devices.get(id) ?? []);
    for (const { batch } of homes.length > 0 ? homes : [...this.#devices.values()].slice(0, 1))
      batch.push(['merge', at, header, plainRows]);
    this.#waitingRows += 1 + rows.length;
    if (this.#waitingRows >= ROWS_PER_COMMIT) this.commit();
  }

  commit(): void {
    for (const { database, batch } of this.#devices.values()) database.run(batch.splice(0));
    this.#waitingRows = 0;
  }

  close(): void {
    for (const { database } of this.#devices.values()) database.close();
  }
}
