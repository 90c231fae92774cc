// NATS transfers go on between requests, so they must notice by themselves that their key has ended.
import { expect, test } from 'vitest';
import { systemClock, systemRandom } from '#runtime';
import { CopySession } from '../../services/proxy/nats/copy-session.js';
import { Sessions } from '../../services/proxy/nats/sessions.js';

test('a copy stops at the next chunk', async () => {
  const opener = { isRevoked: false };
  const taken = [];
  const copy = new CopySession(systemClock, opener, async (read) => {
    for await (const chunk of read({ size: 2, read: () => ['a', 'b'] })) {
      taken.push(chunk);
      opener.isRevoked = true;
    }
  });
  await expect(copy.wait()).rejects.toMatchObject({ code: 'unauthorized' });
  expect(taken).toEqual(['a']);
});

test('a sweep closes the transfers of that key, and no others', () => {
  const sessions = new Sessions({ clock: systemClock, random: systemRandom }, 'proxy');
  const closed = [];
  for (const isRevoked of [true, false])
    sessions.add({ isRevoked }, { isOver: false, close: () => closed.push(isRevoked) });
  sessions.closeRevoked();
  expect([closed, sessions.active]).toEqual([[true], 1]);
});
