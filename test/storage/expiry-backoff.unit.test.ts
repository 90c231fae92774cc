import { expect, test } from 'vitest';
import { ExpiryBackoff } from '../../services/storage/audit/expiry-backoff.js';

test('expired objects that stay are still put off when there are more than a device remembers', () => {
  const backoff = new ExpiryBackoff({ elapsed: () => 0 });
  const names = Array.from({ length: 10_001 }, (_, at) => `reminder-${at}`);

  // Auditors are offered the reminders in the same order in every pass.
  for (let pass = 0; pass < 3; pass++) for (const name of names) backoff.noteOffer(name);
  expect(names.filter((name) => !backoff.isWaiting(name)).length).toBe(1);

  backoff.forget(names[0]);
  for (let pass = 0; pass < 3; pass++) backoff.noteOffer(names.at(-1));
  expect(backoff.isWaiting(names.at(-1))).toBe(true);
});
