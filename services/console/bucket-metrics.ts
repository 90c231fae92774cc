// What each bucket holds, as metrics. The numbers take one listing of each account, and no object is looked at.
import { storageAccount, type UserSource } from '#auth';
import { unlessFault } from '#catalog';
import { type Gateway, listAccount, MAX_LABELLED_BUCKETS, OTHER_BUCKETS } from '#gateway';
import { type ActorContext, backgroundTxn } from '#protocol';
import { forEachLimited, within } from '#runtime';
import { type Family, family, type Sample } from '#tracing';

const FRESH_MS = 60_000;
/** A catalog that is slow must not hold up the other metrics, which are needed most at such a time. */
const PATIENCE_MS = 2000;
const LISTED_BUCKETS = 1000;
const CONCURRENT_LISTINGS = 4;

interface Stored {
  bytes: number;
  objects: number;
}

export interface BucketSize extends Stored {
  account: string;
  bucket: string;
}

/** Keeps the largest buckets by name, and the sum of all others. */
export class LargestBuckets {
  #largest: BucketSize[] = [];
  readonly #total: Stored = { bytes: 0, objects: 0 };

  /** `total` is the account's, and so also covers any of its buckets that are not listed. */
  add(listed: readonly BucketSize[], total: Stored): void {
    this.#total.bytes += total.bytes;
    this.#total.objects += total.objects;
    this.#largest = [...this.#largest, ...listed]
      .sort((a, b) => b.bytes - a.bytes)
      .slice(0, MAX_LABELLED_BUCKETS);
  }

  samples(of: keyof Stored): Sample[] {
    const named = this.#largest.map(({ account, bucket, [of]: value }) => ({
      labels: { account, bucket },
      value,
    }));
    const rest = named.reduce((left, { value }) => left - value, this.#total[of]);
    return rest > 0 ? [...named, { labels: OTHER_BUCKETS, value: rest }] : named;
  }
}

/** The sizes are read when they are asked for, and shared by all who ask within a minute. */
export class BucketSizes {
  #reading: Promise<void> | undefined;
  #latest = new LargestBuckets();
  #freshUntil = 0;

  constructor(
    private readonly context: ActorContext,
    private readonly gateway: Gateway,
    private readonly users: UserSource,
  ) {}

  async families(): Promise<Family[]> {
    const { clock } = this.context;
    if (clock.elapsed() >= this.#freshUntil) {
      this.#reading ??= this.#read().finally(() => {
        this.#freshUntil = clock.elapsed() + FRESH_MS;
        this.#reading = undefined;
      });
      await within(clock, PATIENCE_MS, this.#reading);
    }
    return [
      family(
        'bucket_stored_bytes',
        "The sum of the sizes of a bucket's objects.",
        this.#latest.samples('bytes'),
      ),
      family('bucket_objects', 'Objects in a bucket.', this.#latest.samples('objects')),
    ];
  }

  /** An account whose listing cannot be read is left out. */
  async #read(): Promise<void> {
    const sizes = new LargestBuckets();
    const accounts = new Set(this.users.current.all.map(storageAccount));
    await forEachLimited(accounts, CONCURRENT_LISTINGS, async (account) => {
      const caller = this.gateway.caller({ kind: 'grant', account }, backgroundTxn(this.context.random));
      const listing = await unlessFault(listAccount(caller, account, { limit: LISTED_BUCKETS }));
      if (!listing) return;
      const rows = listing.entries.filter((entry) => 'name' in entry);
      sizes.add(
        rows.map(({ name, bytes, objects }) => ({ account, bucket: name, bytes, objects })),
        listing.usage,
      );
    });
    this.#latest = sizes;
  }
}
