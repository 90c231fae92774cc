// The reply to a form whose file was stored.
import type { HttpReply, ReplyHeaders } from '../../http/types.js';
import { quote } from '../../shared/escape.js';
import type { S3Call } from '../call.js';
import { element, fields as xmlFields, xmlReply } from '../xml.js';
import type { FormFields } from './read-form.js';

/** As in S3, a redirect that is not a web address is ignored. */
function redirectIn(fields: FormFields): URL | undefined {
  const text = fields.get('success_action_redirect') || fields.get('redirect') || '';
  return /^https?:/i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
}

/** `ofPut` are the headers of the PUT's reply, which the form's reply has too. */
export function successReply({ name, url }: S3Call, fields: FormFields, ofPut: ReplyHeaders): HttpReply {
  const { container: Bucket, object: Key } = name;
  const ETag = String(ofPut.ETag);
  const redirect = redirectIn(fields);
  if (redirect) {
    const stored = `bucket=${quote(Bucket)}&key=${encodeURIComponent(Key)}&etag=${quote(ETag)}`;
    redirect.search = redirect.search ? `${redirect.search}&${stored}` : stored;
    return { status: 303, headers: { ...ofPut, Location: redirect.href } };
  }
  const headers = { ...ofPut, Location: url };
  const status = fields.get('success_action_status');
  if (status !== '201') return { status: status === '200' ? 200 : 204, headers };
  return xmlReply(element('PostResponse', xmlFields({ Location: url, Bucket, Key, ETag })), headers, 201);
}
