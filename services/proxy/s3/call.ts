import { type Access, isResellerAdmin, rightByRole, type Right } from '#auth';
import type { ContainerName } from '#catalog';
import type { ObjectName } from '#protocol';
import type { HttpRequest } from '../http/types.js';
import { authorize } from '../shared/authorize.js';
import type { Backend } from '../shared/backend.js';
import type { ContentReader } from '../shared/content.js';
import type { WriteOptions } from '../shared/writes.js';
import { S3Error } from './errors.js';
import type { Collector } from './multipart/collector.js';
import type { Signer } from './signature/authenticate.js';
import type { S3Target } from './target.js';

/** One request whose signature holds. */
export class S3Call implements ContentReader {
  readonly txn: string;
  readonly headers: S3Target['headers'];
  readonly params: S3Target['params'];
  /** Its `container` and `object` are empty where the URL names none. */
  readonly name: ObjectName;

  constructor(
    readonly backend: Backend,
    readonly collector: Collector,
    readonly request: HttpRequest,
    readonly signer: Signer,
    target: S3Target,
  ) {
    this.txn = request.txn;
    this.headers = target.headers;
    this.params = target.params;
    this.name = { account: signer.account, container: target.bucket, object: target.key };
  }

  get bucket(): ContainerName {
    return { account: this.name.account, container: this.name.container };
  }

  /** As in Swift, each of an account's admins sees itself as the owner. Guests see the account. */
  get owner(): string {
    const { principal, account } = this.signer;
    return rightByRole(principal, { action: 'read', account }) === 'owner' ? principal.name : account;
  }

  get writeOptions(): WriteOptions {
    return { exemptFromAccountQuota: isResellerAdmin(this.signer.principal), metadataChecked: true };
  }

  permit(
    { account, container, object }: Omit<Access, 'action'>,
    action: Access['action'] = 'read',
  ): Promise<Right> {
    const access = { action, account, container, object, referrer: this.headers.referer };
    return authorize(this.backend, this.txn, this.signer.principal, access);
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
}
