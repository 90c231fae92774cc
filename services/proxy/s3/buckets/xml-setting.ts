// The three calls that get, put and delete one XML configuration of a bucket, which is kept as one of its settings.
import type { Action } from '#auth';
import {
  type BucketSettings,
  readSettings,
  type SettingName,
  type SettingOptions,
  writeSetting,
} from '#gateway';
import type { HttpReply, ReplyHeaders } from '../../http/types.js';
import type { S3Call } from '../call.js';
import { type ErrorCode, S3Error } from '../errors.js';
import type { XmlElement } from '../payload/parse-xml.js';
import { requireXml } from '../payload/payload.js';
import { BODY, type SettingRoutes } from '../routes/route.js';
import { rootElement, xmlReply } from '../xml.js';

/** `Value` is stored as JSON. `claimsName` applies to a put, and `check` to a put and a delete. */
export interface XmlSetting<Value> extends Pick<SettingOptions, 'claimsName'> {
  name: SettingName;
  /** The sub-resource, as in `?cors`. */
  when: string;
  root: string;
  /** As in S3, the action of the put also allows the delete. */
  actions: { get: Action; put: Action };
  /** The answer to a get while nothing is set. */
  absent: ErrorCode;
  /** `Value` is a string, and is stored as it is. */
  isText?: boolean;
  /** The status of a put, if it is not 200. */
  putStatus?: number;
  /** The limit on a put's body, if the usual one is too low. */
  maxDocumentBytes?: number;
  /** Further headers of the replies. */
  replyHeaders?: ReplyHeaders;
  /** Throws what is wrong with the document. Undefined means that it sets nothing. */
  parse(root: XmlElement): Value | undefined;
  /** The root's children. */
  render(value: Value): string | string[];
  /** Sees the bucket's settings and the new value, and throws to refuse the change. */
  check?(current: BucketSettings, value: Value | undefined): void;
}

export function settingRoutes<Value>(setting: XmlSetting<Value>): SettingRoutes {
  const { name, when, root, actions, absent, isText, putStatus = 200, replyHeaders } = setting;

  async function get({ caller, bucket }: S3Call): Promise<HttpReply> {
    const text = (await readSettings(caller, actions.get, bucket))[name];
    if (text === undefined) throw new S3Error(absent, undefined, { BucketName: bucket.container });
    const value = (isText ? text : JSON.parse(text)) as Value;
    return xmlReply(rootElement(root, setting.render(value)), replyHeaders);
  }

  async function store(
    { caller, bucket }: S3Call,
    value: Value | undefined,
    status: number,
  ): Promise<HttpReply> {
    const text = isText || value === undefined ? (value as string | undefined) : JSON.stringify(value);
    await writeSetting(caller, actions.put, bucket, name, text, {
      claimsName: setting.claimsName && text !== undefined,
      check: (current) => setting.check?.(current, value),
    });
    return { status, headers: { ...replyHeaders } };
  }

  async function put(call: S3Call): Promise<HttpReply> {
    const document = await requireXml(call, root, { limit: setting.maxDocumentBytes });
    return store(call, setting.parse(document), putStatus);
  }

  return {
    get: { when, action: actions.get, run: get },
    put: { when, headers: BODY, action: actions.put, run: put },
    delete: { when, action: actions.put, run: (call) => store(call, undefined, 204) },
  };
}
