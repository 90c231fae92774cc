// The shape of a row in the tables of S3 calls.
import type { Action } from '#auth';
import type { HttpReply } from '../../http/types.js';
import type { S3Call } from '../call.js';
import { CHECKSUM_HEADERS } from '../payload/checksums.js';

export interface S3Route {
  /** The sub-resource that selects the route, as in `?tagging`. */
  when?: string;
  /** Whether the route is selected by `x-amz-copy-source`. */
  copies?: boolean;
  /** Whether the call makes a bucket or an object. Headers on locks and storage apply then. */
  setsUp?: boolean;
  /** The further sub-resources that it acts on, such as `versionId`. Ordinary parameters need no mention. */
  params?: readonly string[];
  /** The headers of guarded-headers.ts that it acts on. Other headers need no mention. */
  headers?: readonly string[];
  /**
   * What the client must be allowed to do. It is checked before `run`, and again by the gateway's operations. A request
   * that names a version needs the matching action for versions.
   */
  action: Action;
  /** Gives the action to check before `run`, where more than one would do. */
  chooseAction?(call: S3Call): Promise<Action>;
  run(call: S3Call): Promise<HttpReply>;
}

export type SettingRoutes = Record<'get' | 'put' | 'delete', S3Route>;

/** By method. The first route that fits is taken, so one without `when` comes last. */
export type RouteTable = Partial<Record<string, S3Route[]>>;

/** The headers of a call that reads a body, and so verifies its checksum. */
export const BODY = [...CHECKSUM_HEADERS.keys()];
