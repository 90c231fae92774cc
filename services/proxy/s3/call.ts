import { invitesUser, rightByRole } from '#auth';
import type { ContainerName } from '#catalog';
import {
  type BucketSearch,
  type GatewayCaller,
  rulesIn,
  type UploadName,
  type VersionChoice,
} from '#gateway';
import type { ObjectName } from '#protocol';
import type { HttpRequest } from '../http/types.js';
import { callerFor } from '../shared/callers.js';
import type { ProxyContext } from '../shared/context.js';
import { quote } from '../shared/escape.js';
import { S3Error } from './errors.js';
import { s3Facts } from './facts.js';
import type { Signer } from './signature/authenticate.js';
import type { S3Target } from './target.js';

/** One request whose signature holds, or that has none and so comes from an anonymous client. */
export class S3Call {
  readonly txn: string;
  readonly caller: GatewayCaller;
  readonly headers: S3Target['headers'];
  readonly params: S3Target['params'];
  /** Its `container` and `object` are empty where the URL names none. `locateBucket` settles its `account`. */
  name: ObjectName;
  /** What `locateBucket` has found. It is undefined until then. */
  located: BucketSearch | undefined;

  constructor(
    readonly proxy: ProxyContext,
    readonly request: HttpRequest,
    readonly signer: Signer | undefined,
    private readonly target: S3Target,
  ) {
    this.txn = request.txn;
    const principal = signer?.principal;
    this.caller = callerFor(proxy, request, {
      kind: 'client',
      principal,
      facts: s3Facts(target, principal !== undefined),
    });
    this.headers = target.headers;
    this.params = target.params;
    this.name = { account: signer?.account ?? '', container: target.bucket, object: target.key };
  }

  /** Finds out whose bucket the URL names: the signer's own, or else the one that has claimed the name. */
  async locateBucket(): Promise<void> {
    const { container } = this.name;
    this.located = container ? await this.#search(container) : 'unknown';
    this.name = { ...this.name, account: this.#accountIn(this.located) };
  }

  /** The account of another bucket that the request names, such as a copy's source. */
  async accountOf(bucket: string): Promise<string> {
    return this.#accountIn(await this.#search(bucket));
  }

  /**
   * Whether a signed request has reached another account's bucket by its claimed name, and may well mean one that its
   * own account lacks. Someone whom the bucket names, or who names its owner, means that very bucket.
   */
  get mayBeAstray(): boolean {
    const { signer, located, bucket, headers } = this;
    if (!signer || typeof located !== 'object' || located.account === signer.account) return false;
    return (
      !headers['x-amz-expected-bucket-owner'] &&
      !invitesUser(rulesIn(bucket, located.info), signer.principal.name)
    );
  }

  get bucket(): ContainerName {
    return { account: this.name.account, container: this.name.container };
  }

  /** The URL of what the request names. Under a public URL the bucket is in the path, however the client named it. */
  get url(): string {
    const { publicUrl } = this.proxy;
    const { origin, path } = this.request;
    if (!publicUrl) return origin + path;
    return this.target.virtual ? `${publicUrl}/${quote(this.name.container)}${path}` : publicUrl + path;
  }

  /** As in Swift, each of an account's admins sees itself as the owner. Guests see the account. */
  get owner(): string {
    return this.#ownerOf(this.name.account);
  }

  /** Throws if the header names an owner that a bucket of this account does not have. */
  checkOwner(header: string, account: string): void {
    const expected = this.headers[header];
    if (expected && expected !== account && expected !== this.#ownerOf(account))
      throw new S3Error('AccessDenied', 'The bucket has another owner.');
  }

  /** The multipart upload that the request names, whether or not it exists. */
  get upload(): UploadName {
    return { ...this.name, id: this.params.get('uploadId') ?? '' };
  }

  /** The version that the request names, if it names one. */
  get version(): VersionChoice {
    return { versionId: this.params.get('versionId') };
  }

  /** A parameter that is a whole number, if it is given. */
  number(param: string, least = 0, most = 2 ** 31 - 1): number | undefined {
    const text = this.params.get(param);
    if (text === undefined) return undefined;
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    const subject = param === 'partNumber' ? 'Part number' : param;
    throw new S3Error(
      'InvalidArgument',
      `${subject} must be an integer between ${least} and ${most}, inclusive.`,
      { ArgumentName: param },
    );
  }

  #ownerOf(account: string): string {
    const principal = this.signer?.principal;
    return principal && rightByRole(principal, { action: 'read', account }) === 'owner'
      ? principal.name
      : account;
  }

  async #search(bucket: string): Promise<BucketSearch> {
    const { signer } = this;
    const found = await this.proxy.gateway.findBucket(this.txn, bucket, signer?.account);
    if (!signer || typeof found !== 'object' || found.account === signer.account) return found;
    // A signer who has named an account means no other. And a reseller admin who empties a bucket that its own account
    // lacks must not empty a customer's, where nothing would refuse it.
    const { principal } = signer;
    const isAdminThere = rightByRole(principal, { action: 'write', account: found.account }) === 'owner';
    return isAdminThere || signer.account !== principal.account ? 'unknown' : found;
  }

  /** An anonymous client does not learn whether some account has a bucket of an unclaimed name. */
  #accountIn(search: BucketSearch): string {
    if (typeof search === 'object') return search.account;
    if (this.signer) return this.signer.account;
    throw new S3Error(search === 'deleted' ? 'NoSuchBucket' : 'AccessDenied');
  }
}
