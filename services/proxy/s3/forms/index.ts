// S3's POST forms. Once its signature and its policy hold, a form is served as the PUT that has its fields for headers
// and its file for a body. So whatever a PUT does, checks or refuses holds for forms too.
import type { HttpReply, HttpRequest } from '../../http/types.js';
import type { ProxyContext } from '../../shared/context.js';
import { quote } from '../../shared/escape.js';
import { S3Call } from '../call.js';
import { invalidArgument, S3Error } from '../errors.js';
import { notingRefusal } from '../refusals.js';
import { checkGuardedHeaders } from '../routes/guarded-headers.js';
import type { S3Route } from '../routes/route.js';
import { checkSubresources } from '../routes/subresources.js';
import { authenticateClaim, type Signer } from '../signature/authenticate.js';
import { checkedNames, isSigned, type S3Target } from '../target.js';
import { headersOfFields } from './field-headers.js';
import { checkPostPolicy, parsePostPolicy, withinLength } from './post-policy.js';
import { type UploadForm, withForm } from './read-form.js';
import { signatureIn } from './signature.js';
import { successReply } from './success.js';

export function isFormPost({ method, headers }: HttpRequest, { bucket, key, params }: S3Target): boolean {
  const isForm = /^multipart\/form-data\b/i.test(headers['content-type'] ?? '');
  return method === 'POST' && isForm && bucket !== '' && key === '' && !params.has('delete');
}

/** The request's own headers and parameters cannot set up the object, since the form's policy does not cover them. */
const ENVELOPE = { setsUp: true, action: 's3:PutObject' } as const satisfies Omit<S3Route, 'run'>;
/** These give no right. A bucket's policy asks about the first two, and the last can only refuse. */
const KEPT_HEADERS = new Set(['referer', 'user-agent', 'x-amz-expected-bucket-owner']);

function checkEnvelope(call: S3Call): void {
  if (isSigned(call.request)) throw invalidArgument('Authorization', "must be among a form's fields");
  checkSubresources(call, ENVELOPE);
  checkGuardedHeaders(call, ENVELOPE);
}

function objectIn({ fields }: UploadForm, bucket: string): string {
  const key = fields.get('key');
  if (!key) throw invalidArgument('key', 'is missing from the form, or comes after its file');
  if (key.includes('\0')) throw invalidArgument('key', 'cannot hold NUL');
  if ((fields.get('bucket') ?? bucket) !== bucket)
    throw new S3Error('AccessDenied', 'The form is for another bucket than the one in its URL.');
  return checkedNames(bucket, key).key;
}

interface Verified {
  signer?: Signer;
  formSignature?: S3Target['formSignature'];
  /** It is held to the policy's range of lengths. */
  file: UploadForm['file'];
}

async function verify(
  proxy: ProxyContext,
  request: HttpRequest,
  bucket: string,
  { fields, file }: UploadForm,
): Promise<Verified> {
  const signature = notingRefusal(request, 'credentials', () => signatureIn(fields));
  if (!signature) return { file };
  const signer = await authenticateClaim(proxy, request, signature.claim);
  const policy = notingRefusal(request, 'form-policy', () => parsePostPolicy(signature.policy));
  notingRefusal(request, 'form-policy', () => checkPostPolicy(policy, fields, bucket, proxy.clock.now()));
  return { signer, formSignature: signature.version, file: withinLength(file, policy.length) };
}

async function putOf(
  proxy: ProxyContext,
  post: HttpRequest,
  target: S3Target,
  form: UploadForm,
): Promise<S3Call> {
  const key = objectIn(form, target.bucket);
  post.access.intent = {
    action: 's3:PutObject',
    resource: { account: '', container: target.bucket, object: key },
  };
  const { signer, formSignature, file } = await verify(proxy, post, target.bucket, form);
  const kept = Object.entries(post.headers).filter(([name]) => KEPT_HEADERS.has(name));
  const headers = { ...Object.fromEntries(kept), ...headersOfFields(form.fields) };
  const put: HttpRequest = {
    ...post,
    method: 'PUT',
    path: `${post.path.replace(/\/$/, '')}/${quote(key)}`,
    query: '',
    headers,
    contentLength: undefined,
    chunked: true,
    body: file,
  };
  return new S3Call(proxy, put, signer, {
    ...target,
    key,
    pairs: [],
    params: new Map(),
    headers,
    formSignature,
  });
}

/** `serve` runs the PUT. */
export async function postObject(
  proxy: ProxyContext,
  request: HttpRequest,
  target: S3Target,
  serve: (put: S3Call) => Promise<HttpReply>,
): Promise<HttpReply> {
  // The signature is in the body, so the client is anonymous until that much of it has come.
  checkEnvelope(new S3Call(proxy, request, undefined, target));
  return withForm(request, async (form) => {
    const put = await putOf(proxy, request, target, form);
    return successReply(put, form.fields, (await serve(put)).headers);
  });
}
