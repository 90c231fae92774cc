// Its tags take the largest encrypted object over the limit on an object's size, and the store must still copy it.
// The limit is lowered here, which needs the isolation of the unit tier.
import { expect, test, vi } from 'vitest';
import * as door from '#gateway';
import { MAX_OBJECT_BYTES } from '#objects';
import { openClients } from '../../packages/host/store/clients.js';
import { beginMigration, startMigrator } from '../../services/lifecycle/index.js';
import { CONTAINER, nameOf } from '../../sim/index.js';
import { outcome } from '../gateway/versions-rig.js';
import { md5, seededBytes } from '../support/bytes.js';
import { startEncrypted } from './rig.js';

vi.mock('../../packages/objects/types.js', async (original) => ({
  ...(await original()),
  MAX_OBJECT_BYTES: 5000,
}));

test('the largest encrypted object migrates, and moves among the versions of its key', async () => {
  const { world, store, stored, bytes, set, put, run } = await startEncrypted({ encryptsAll: true });
  const body = seededBytes(MAX_OBJECT_BYTES);
  expect(await outcome(store('o', seededBytes(MAX_OBJECT_BYTES + 1)))).toBe('too-large');
  const { policy } = await store('o', body);

  await world.proxy.run(async ({ context, gateway }) => {
    await beginMigration(context, gateway, CONTAINER, 1 - policy);
  });
  await world
    .addProcess('migrator', ['reconstructor'], async (context) => {
      const { gateway } = await openClients(context);
      return { services: [startMigrator(context, gateway, world.tuning)] };
    })
    .start();
  await world.sleep(120_000);
  expect([(await stored('o')).policy, md5(await bytes('o'))]).toEqual([1 - policy, md5(body)]);

  await set('Enabled');
  await put('o', 'later');
  await run((caller) => door.copyVersion(caller, nameOf('o'), 'null', () => true));
  expect(md5(await bytes('o'))).toBe(md5(body));
});
