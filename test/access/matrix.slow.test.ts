// Every kind of key against every action, through every API, on one real store. keys.ts has the columns, and the
// `*-rows.ts` files have the rows. A key must be refused unless it has each ability that the row needs.
import { beforeAll, describe, expect, test } from 'vitest';
import { useApi } from '../api/setup.js';
import { eventually } from '../support/index.js';
import { CONSOLE_ADMIN_ROWS } from './console-admin-rows.js';
import { CONSOLE_ROWS } from './console-rows.js';
import { addBuckets, Fixtures, snapshot } from './fixtures.js';
import { addHolders, type Answer, type KeyHolder, succeeded } from './holders.js';
import { UNRESTRICTED } from './keys.js';
import { NATS_ROWS } from './nats-rows.js';
import type { Row } from './row.js';
import { S3_ROWS } from './s3-rows.js';
import { S3_VERSION_ROWS } from './s3-version-rows.js';
import { SWIFT_ROWS } from './swift-rows.js';

const ROWS = Object.entries({
  S3: [...S3_ROWS, ...S3_VERSION_ROWS],
  Swift: SWIFT_ROWS,
  NATS: NATS_ROWS,
  console: [...CONSOLE_ROWS, ...CONSOLE_ADMIN_ROWS],
}).flatMap(([api, rows]) => rows.map((row) => [`${api}: ${row.name}`, row] as const));

// Rights do not depend on the scheme, and a small one makes the many writes cheap.
const api = useApi({ scheme: '2+1', devices: 3, nodes: 1 });
let keys: KeyHolder[];
let owner: KeyHolder;

const may = ({ kind: { can } }: KeyHolder, { needs }: Row) =>
  !!can && needs.every((one) => can.includes(one));

/** It is 'allowed' or 'refused' only if the answer is that in every respect. Otherwise it is the whole answer. */
function verdictOf(key: KeyHolder, row: Row, answer: Answer) {
  const shown = `${answer.status} ${JSON.stringify(answer.headers ?? {})} ${answer.text}`;
  // A key that is valid must not be taken for one that is not, or it would be refused for the wrong reason.
  const refusals = key.kind.can ? [403, row.refusedWith] : [401, 403];
  const showsSecret = row.secret.test(shown);
  if (refusals.includes(answer.status) && !showsSecret) return 'refused';
  return succeeded(answer) && (showsSecret || !row.isRead) ? 'allowed' : shown;
}

async function expectVerdicts(row: Row, tried: KeyHolder[], at: Fixtures) {
  const found = tried.map(async (key) => [key.kind.id, verdictOf(key, row, await row.attempt(key, at))]);
  const wanted = tried.map((key) => [key.kind.id, may(key, row) ? 'allowed' : 'refused']);
  expect(Object.fromEntries(await Promise.all(found))).toEqual(Object.fromEntries(wanted));
}

beforeAll(async () => {
  keys = await addHolders(api);
  owner = keys.find(({ kind }) => kind === UNRESTRICTED)!;
  await addBuckets(owner);
});

// None of these requests may change anything, so they can all share their fixtures.
describe('a key is refused what it may not do, and reads what it may', () => {
  let shared: Fixtures;
  let before: object;

  beforeAll(async () => {
    shared = new Fixtures(owner, 'shared');
    await shared.storeAll(keys);
    await eventually(async () => {
      const { text } = await owner.nats('container-events', { container: 'photos' });
      return text.includes('classified note') && text.includes('/classified');
    }, 'the events of the fixtures');
    before = await snapshot(owner);
  });

  test.each(ROWS)('%s', (_, row) =>
    expectVerdicts(
      row,
      keys.filter((key) => row.isRead || !may(key, row)),
      shared,
    ),
  );

  test('and none of that has changed anything', async () => {
    expect(await snapshot(owner)).toEqual(before);
  });
});

describe('the narrowest key that may do it succeeds', () => {
  let folders = 0;

  const isForKeys = ({ needs }: Row) => !needs.includes('operate') && !needs.includes('give out keys');

  test.each(ROWS.filter(([, row]) => !row.isRead && isForKeys(row)))('%s', (_, row) =>
    expectVerdicts(row, [keys.find((key) => may(key, row))!], new Fixtures(owner, `row-${++folders}`)),
  );
});
