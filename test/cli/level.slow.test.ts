import fs from 'node:fs';
import Database from 'better-sqlite3';
import { expect, onTestFinished, test, vi } from 'vitest';
import { writeLabel } from '#archive';
import { RealDisk } from '#disk';
import { requireStoreFeature } from '#host/admin';
import { StoreDir } from '#host/store';
import { RELEASE } from '#protocol';
import { makeBundle } from '#settings';
import { formatStatus } from '../../cli/status-format.js';
import { createStore } from '../../packages/host/store/create.js';
import { storeLayoutOf } from '../../packages/host/up/store-layout.js';
import { startStore, tempFolder } from '../support/index.js';

const LOCKS = { name: 'Object lock', level: 2 } as const;

test('a command raises the level of an `apus up` for a feature, and no store whose bus it does not know', async () => {
  const dir = new StoreDir(tempFolder());
  const { bundle, topology } = await createStore(dir, storeLayoutOf({}));
  fs.writeFileSync(dir.at('etc/settings.bundle'), makeBundle(bundle.files).bytes);
  for (const { id, name } of topology.devices)
    await writeLabel(new RealDisk(dir.at('devices', name)), {
      store: topology.storeId,
      device: id,
      filled: true,
    });
  await expect(requireStoreFeature(dir.root, LOCKS)).rejects.toThrow('is not running');

  fs.mkdirSync(dir.at('devices/d1/catalog'));
  new Database(dir.at('devices/d1/catalog/catalog.db')).exec('PRAGMA user_version = 99').close();
  const store = await startStore({ dir: dir.root });
  onTestFinished(() => store.close());
  const warnings = vi.spyOn(console, 'error').mockImplementation(() => {});
  onTestFinished(() => warnings.mockRestore());
  await requireStoreFeature(dir.root, LOCKS);
  await requireStoreFeature(dir.root, LOCKS);
  expect(warnings.mock.calls).toEqual([[expect.stringContaining('so the store was raised to it')]]);
  const report = await store.status();
  const { featureLevel, raisableTo, upgradeNotes, actors } = report;
  expect([featureLevel, raisableTo, upgradeNotes]).toEqual([2, null, []]);
  expect(actors[0]).toMatchObject({ version: RELEASE, maxFeatureLevel: 2 });
  // One device was given the database of a later release.
  expect(formatStatus(report)).toMatch(
    /^Degraded: 1 device is down[^]*^d1 .* down: the catalog has format 99;/m,
  );

  const headers = { authorization: 'Bearer test:tester:testing' };
  const metrics = await (await fetch(`http://127.0.0.1:${store.port + 1}/metrics`, { headers })).text();
  expect(metrics).toMatch(/^apus_feature_level 2$/m);
  expect(metrics).toMatch(new RegExp(`^apus_process_info\\{.*roles="proxy",version="${RELEASE}"\\} 1$`, 'm'));
});
