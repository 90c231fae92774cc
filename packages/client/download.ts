import { createHash } from 'node:crypto';
import type { ApiReplies, ApiRequest } from '#api';
import { ApusError } from './errors.js';
import type { Reply, Transport } from './transport.js';
import type { TransferOptions } from './upload.js';

/** The bytes of one version. When a proxy fails, another takes over at the same byte. */
export async function* streamDown(
  transport: Transport,
  request: ApiRequest<'get'>,
  first: Reply<ApiReplies['get']>,
  { signal, onProgress }: TransferOptions,
): AsyncGenerator<Uint8Array, void> {
  const { object, start, end } = first.json;
  const md5 = !object.large && start === 0 && end === object.size ? createHash('md5') : undefined;
  let { session } = first.json;
  let offset = start;

  async function fetch(): Promise<Uint8Array> {
    if (session) {
      const current = session;
      try {
        return (await transport.inSession(current, { do: 'read', offset }, signal)).bytes;
      } catch (error) {
        session = undefined;
        transport.closeSession(current);
        if (!(error instanceof ApusError) || !(error.isPassing || error.code === 'conflict')) throw error;
      }
    }
    const resumed = await transport.call(
      'get',
      { ...request, start: offset, end, ifMatch: object.etag },
      signal,
    );
    session = resumed.json.session;
    return resumed.bytes;
  }

  try {
    for (let bytes = first.bytes; offset < end;) {
      offset += bytes.length;
      const next = offset < end ? transport.retrying(fetch, signal) : undefined;
      // The next chunk is fetched while this one is consumed. If that fails, the error is thrown where the chunk is
      // awaited.
      next?.catch(() => undefined);
      md5?.update(bytes);
      // The last bytes are kept back if the whole is wrong, so that no reader takes it for complete.
      if (!next && md5 && md5.digest('hex') !== object.etag) {
        throw new ApusError('corrupt', 503, `${object.name} arrived with the wrong MD5.`);
      }
      onProgress?.(offset - start, end - start);
      yield bytes;
      bytes = (await next) ?? bytes;
    }
  } finally {
    if (session) transport.closeSession(session);
  }
}
