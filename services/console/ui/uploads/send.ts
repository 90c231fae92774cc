// Sends one file. It takes XMLHttpRequest, since `fetch` does not tell how much of a body has gone.
import type { ObjectName } from '#protocol';
import { ApiError, currentToken, queryOf, readReply } from '../api.js';

const BROKE = 'The connection broke, or the file could not be read. It may not have been stored.';

export async function sendFile(
  file: File,
  name: ObjectName,
  options: { replace: boolean; signal: AbortSignal; onProgress: (sent: number) => void },
): Promise<void> {
  const { replace, signal, onProgress } = options;
  signal.throwIfAborted();
  const token = currentToken();
  const request = new XMLHttpRequest();
  request.open('PUT', `api/object${queryOf({ ...name, replace: replace ? 'yes' : null })}`);
  request.setRequestHeader('X-Auth-Token', token ?? '');
  request.upload.onprogress = ({ loaded }) => onProgress(loaded);
  signal.addEventListener('abort', () => request.abort());
  await new Promise((resolve) => {
    request.onloadend = resolve;
    request.send(file);
  });
  if (request.status === 0) throw new ApiError(0, BROKE);
  readReply(request.status, request.responseText, token);
}
