// What the table's actions find in the store, and a snapshot of all that they could change.
import { hash } from 'node:crypto';
import { type Answer, type KeyHolder, succeeded } from './holders.js';

const BYTES = 'classified bytes';
export const ETAG = hash('md5', BYTES);
/** Bytes, metadata, tags, signing keys and the names that only a listing gives all have this word in them. */
export const SECRETS = new RegExp(`classified|${ETAG}`);
export const FAR_OFF = '9999999999';
export const GOVERNED = {
  'x-amz-object-lock-mode': 'GOVERNANCE',
  'x-amz-object-lock-retain-until-date': '2200-01-01T00:00:00Z',
};

export async function must(request: Promise<Answer>) {
  const answer = await request;
  if (!succeeded(answer)) throw new Error(`got ${answer.status}: ${answer.text}`);
  return answer;
}

export function nameOf(path: string) {
  const [container, ...rest] = path.split('/');
  return { container: container!, object: rest.join('/') };
}

export const uploadIdIn = ({ text }: Answer) => /<UploadId>(\w+)/.exec(text)![1];

export async function addBuckets(owner: KeyHolder) {
  await must(owner.swift('POST', '', { 'x-account-meta-temp-url-key': 'classified' }));
  await must(owner.swift('PUT', 'scratch', { 'x-container-meta-temp-url-key': 'classified too' }));
  await must(owner.swift('PUT', 'photos'));
  await must(owner.swift('PUT', 'classified'));
  await must(owner.s3('PUT', 'vault', { 'x-amz-bucket-object-lock-enabled': 'true' }));
}

/** A folder in `photos/mine/`, `scratch` and `vault` each. A method stores its thing when first called, and gives its path. */
export class Fixtures {
  readonly prefix: string;
  readonly folder: string;
  /** These two names are free. */
  readonly fresh: string;
  readonly freshScratch: string;
  readonly #made = new Map<string, Promise<string>>();

  constructor(
    private readonly owner: KeyHolder,
    readonly id: string,
  ) {
    this.prefix = `mine/${id}/`;
    this.folder = `photos/${this.prefix}`;
    this.fresh = `${this.folder}fresh`;
    this.freshScratch = `scratch/${id}/fresh`;
  }

  /** The object that most rows are about. */
  object() {
    const headers = { 'x-amz-meta-note': 'classified note', 'x-amz-tagging': 'tag=classified' };
    return this.#stored(`${this.folder}object`, (path) => this.owner.s3('PUT', path, headers, BYTES));
  }

  scratch() {
    return this.#put(`scratch/${this.id}/object`, {}, BYTES);
  }

  scratchWithDeadline() {
    return this.#put(`scratch/${this.id}/expiring`, { 'x-delete-at': FAR_OFF });
  }

  /** A static large object in `scratch`, whose segment is `object`. */
  async staticInScratch() {
    return this.#manifest(`scratch/${this.id}/static`, await this.object());
  }

  /** A static large object in the folder, whose segment is in `scratch`. */
  async staticInFolder() {
    return this.#manifest(`${this.folder}static`, await this.scratch());
  }

  /** A value for `X-Object-Manifest` that takes in `object`, and is not its whole name. */
  async segments() {
    return (await this.object()).slice(0, -3);
  }

  async dynamicInScratch() {
    return this.#put(`scratch/${this.id}/dynamic`, { 'x-object-manifest': await this.segments() });
  }

  /** A symlink in `scratch`, whose target is `object`. */
  async linkInScratch() {
    return this.#put(`scratch/${this.id}/link`, { 'x-symlink-target': await this.object() });
  }

  /** An open upload with one part, as `PATH?uploadId=ID`. */
  upload(path = `${this.folder}upload`, starter = this.owner) {
    return this.#once(`upload ${path}`, async () => {
      const upload = `${path}?uploadId=${uploadIdIn(await must(starter.s3('POST', `${path}?uploads`)))}`;
      await must(starter.s3('PUT', `${upload}&partNumber=1`, {}, BYTES));
      return upload;
    });
  }

  uploadInScratch() {
    return this.upload(`scratch/${this.id}/upload`);
  }

  /** An upload whose name has been taken since it began. It is the key's own, if the key can begin one. */
  async overtakenUpload(key: KeyHolder) {
    const starter = key.kind.can?.includes('add') ? key : this.owner;
    const path = `${this.folder}overtaken-${starter.kind.id}`;
    const upload = await this.upload(path, starter);
    await this.#put(path);
    return upload;
  }

  /** A version in `vault`, the bucket with object lock, as `PATH?versionId=ID`. */
  version(name = 'version', headers = {}) {
    const path = `vault/${this.id}/${name}`;
    return this.#once(path, async () => {
      const stored = await must(this.owner.s3('PUT', path, headers, BYTES));
      return `${path}?versionId=${stored.headers!['x-amz-version-id']}`;
    });
  }

  governedVersion() {
    return this.version('governed', { ...GOVERNED, 'x-amz-object-lock-legal-hold': 'OFF' });
  }

  emptyBucket() {
    return this.#put('empty');
  }

  /** The name of a consumer of the events of `photos`. */
  consumer() {
    return this.#stored(this.id, (consumer) =>
      this.owner.nats('create-consumer', { container: 'photos', consumer }),
    );
  }

  /** Stores all of the above, and an object that only a listing tells of. */
  storeAll(keys: KeyHolder[]) {
    return Promise.all([
      this.#put(`${this.folder}classified`),
      this.scratchWithDeadline(),
      this.staticInScratch(),
      this.staticInFolder(),
      this.dynamicInScratch(),
      this.linkInScratch(),
      this.upload(),
      this.uploadInScratch(),
      this.version(),
      this.governedVersion(),
      this.emptyBucket(),
      this.consumer(),
      ...keys.map((key) => this.overtakenUpload(key)),
    ]);
  }

  #manifest(name: string, segment: string) {
    return this.#stored(name, (path) =>
      this.owner.swift('PUT', `${path}?multipart-manifest=put`, {}, JSON.stringify([{ path: segment }])),
    );
  }

  #put(name: string, headers = {}, body = '') {
    return this.#stored(name, (path) => this.owner.swift('PUT', path, headers, body));
  }

  #stored(name: string, store: (name: string) => Promise<Answer>) {
    return this.#once(name, () => must(store(name)).then(() => name));
  }

  #once(what: string, make: () => Promise<string>) {
    if (!this.#made.has(what)) this.#made.set(what, make());
    return this.#made.get(what)!;
  }
}

/** These differ from one request to the next, or follow a write only after a while. */
const UNSTEADY =
  /^(date|x-trans-id|x-openstack-request-id|x-amz-(request-id|id-2))$|^x-account-(?!meta|access)/;

/** All that the account holds, by the request that shows it. */
export async function snapshot(owner: KeyHolder) {
  const seen: Record<string, object> = {};
  async function note(api: 's3' | 'swift', target: string) {
    const { status, headers, text } = await owner[api]('GET', target);
    const steady = Object.entries(headers!).filter(([name]) => !UNSTEADY.test(name));
    seen[`${api} ${target}`] = { status, ...Object.fromEntries(steady), text: status < 300 && text };
    return text;
  }
  const linesOf = async (target: string) => (await note('swift', target)).split('\n').filter(Boolean);
  for (const bucket of await linesOf('')) {
    for (const object of await linesOf(bucket)) {
      await note('swift', `${bucket}/${object}?multipart-manifest=get&symlink=get`);
      if (bucket === 'vault') await note('s3', `${bucket}/${object}`);
      if (object.endsWith('/object'))
        for (const part of ['tagging', 'acl']) await note('s3', `${bucket}/${object}?${part}`);
    }
    const uploads = await note('s3', `${bucket}?uploads`);
    for (const [, key, id] of uploads.matchAll(/<Key>([^<]+)<\/Key><UploadId>(\w+)/g))
      await note('s3', `${bucket}/${key}?uploadId=${id}`);
    for (const setting of [
      'tagging',
      'cors',
      'acl',
      'policy',
      'versioning',
      'versions',
      'object-lock',
      'lifecycle',
    ])
      await note('s3', `${bucket}?${setting}`);
    seen[`consumers ${bucket}`] = await owner.nats('consumers', { container: bucket });
  }
  return seen;
}
