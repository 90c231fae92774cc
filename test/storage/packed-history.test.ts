// A packed object that has been overwritten many times: what it holds, and that a lookup does not go through its past.
import { expect, onTestFinished, test, vi } from 'vitest';
import { Tombstone } from '#protocol';
import { PendingChanges } from '../../services/storage/backends/packed/pending-changes.js';
import { applyRows, rowFor } from '../../services/storage/backends/packed/rows.js';
import { seededRandom } from '../codec/support.js';
import { BODY, KEY, keyOf, NAME, put, summary, trailerOf, V1, V2 } from './entries.js';
import { packedWith, simulatedDevice } from './rig.js';

const OVERWRITES = 100;
const versionAt = (second: number) => `${1_900_000_000 + second}.00000_00000000000000aa`;
const LAST = [`ts ${versionAt(OVERWRITES)} undefined`];

async function overwrite(backend, second: number) {
  const held = await backend.list(KEY);
  await backend.addRecord(
    KEY,
    held,
    { kind: 'ts', content: { name: NAME, version: versionAt(second) } },
    held,
  );
}

test('the net effect of any changes is what replaying them gives', () => {
  const { below, shuffled } = seededRandom('changes');
  const identities = [V1, V2].flatMap((version) => [
    { kind: 'archive', version, index: 0 },
    { kind: 'archive', version, index: 1 },
    { kind: 'archive', version, index: null },
    { kind: 'meta', version, index: null },
  ]);
  const anyRow = (action, identity) => ({
    ...rowFor(action, 'id', identity, { arrivedAt: below(1000) }),
    durable: below(3) === 0,
  });
  for (let round = 0; round < 500; round++) {
    const stored = shuffled(identities)
      .slice(0, below(5))
      .map((identity) => anyRow('put', identity));
    const changes = Array.from({ length: below(30) }, () =>
      anyRow(['put', 'commit', 'remove'][below(3)], identities[below(identities.length)]),
    );
    expect(new PendingChanges(changes).applyTo(stored)).toEqual(applyRows(stored, changes));
  }
});

test('a lookup does not read the changes that later ones in the journal have undone', () => {
  const device = simulatedDevice(packedWith());
  const steps = async () => {
    const backend = await device.restart();
    const append = vi.spyOn((await backend.packs.storeToWrite()).journal, 'append');
    for (let second = 1; second <= OVERWRITES; second++) await overwrite(backend, second);
    const undone = append.mock.calls.slice(0, -1).flat(2);
    const reads = undone.map((row) => vi.spyOn(row, 'action', 'get'));
    expect(undone.length).toBeGreaterThan(OVERWRITES);

    const held = await backend.list(KEY);
    expect(summary(held)).toEqual(LAST);
    expect(await backend.readRecord(KEY, held[0], Tombstone)).toMatchObject({ version: held[0].version });
    expect(reads.flatMap(({ mock }) => mock.calls)).toHaveLength(0);
  };
  return device.run(steps());
});

test("an index with many of an object's rows is searched for them once, and again when it has changed", () => {
  const device = simulatedDevice(packedWith());
  const steps = async () => {
    const backend = await device.restart();
    const store = await backend.packs.storeToWrite();
    // With these beside it, the object's past is too small a share of the pack for a compaction.
    for (let other = 1; other <= 20; other++)
      await put(backend, keyOf(`${other}`), trailerOf(V1, 1, [BODY]), [BODY]);
    for (let second = 1; second <= OVERWRITES; second++) {
      await overwrite(backend, second);
      await store.checkpoint();
      expect(summary(await backend.list(KEY))).toEqual([`ts ${versionAt(second)} undefined`]);
    }
    const [pack] = store.table.packs;
    expect(pack.rows).toBeGreaterThan(2 * OVERWRITES);

    const search = vi.spyOn(await store.table.index(pack), 'indexOf');
    onTestFinished(() => search.mockRestore());
    expect(summary(await backend.list(KEY))).toEqual(LAST);
    expect(search).not.toHaveBeenCalled();
    await backend.list(keyOf('1'));
    expect(search).toHaveBeenCalled();
  };
  return device.run(steps());
});
