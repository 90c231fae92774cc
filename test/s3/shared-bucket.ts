import type { S3 } from '@aws-sdk/client-s3';
import { afterAll, beforeAll } from 'vitest';
import { startStore, type TestStore } from '../support/index.js';
import { bytesOf, outcome, rawAt, s3At } from './support.js';

export const Bucket = 'shared';
export let store: TestStore;
export let s3: S3;
export let raw: ReturnType<typeof rawAt>;
export const textOf = async (Key: string) => (await bytesOf(s3, Bucket, Key)).toString();
export const exists = async (Key: string) => (await outcome(s3.headObject({ Bucket, Key }))) === 'ok';

/** Gives the tests of a file one store, with a bucket that holds the object `digits`. */
export function useSharedBucket() {
  beforeAll(async () => {
    store = await startStore({ args: ['--s3-domains', 'store.test'] });
    s3 = s3At(store.url);
    raw = rawAt(store.url);
    await s3.createBucket({ Bucket });
    await s3.putObject({ Bucket, Key: 'digits', Body: '0123456789' });
  });
  afterAll(() => store.close());
}
