import type { ApiRequest, CopyProgress, ObjectDescription } from '#api';
import { ApusError } from './errors.js';
import type { Transport } from './transport.js';
import type { TransferOptions } from './upload.js';

/** One attempt at a copy, which is followed until its proxy has stored it. */
export async function copyInStore(
  transport: Transport,
  request: ApiRequest<'copy'>,
  { signal, onProgress }: TransferOptions,
): Promise<ObjectDescription> {
  const { waitSeconds } = transport;
  const { session = '', ...first } = (await transport.call('copy', { ...request, waitSeconds }, signal)).json;
  try {
    for (let progress = first; ;) {
      onProgress?.(progress.copied, progress.size);
      if (progress.object) return progress.object;
      progress = (await transport.inSession<CopyProgress>(session, { do: 'wait', waitSeconds }, signal)).json;
    }
  } catch (error) {
    if (!(error instanceof ApusError) || error.code !== 'unreachable') throw error;
    throw new ApusError(
      'in-doubt',
      503,
      'The proxy was lost during the copy, and may have stored it.',
      error,
    );
  } finally {
    if (session) transport.closeSession(session);
  }
}
