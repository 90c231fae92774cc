// Asks a running process whether it can do its work. A container engine does this every few seconds, so this file loads
// little, and needs to know neither the process's roles nor its flags.
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { errorCode } from '#runtime/light';

/** What a process answers on its health socket. */
export interface ProcessHealth {
  problems: string[];
}

const ANSWER_TIMEOUT_MS = 5000;

export async function askHealth(socketPath: string): Promise<ProcessHealth> {
  try {
    const socket = net.connect({ path: socketPath, signal: AbortSignal.timeout(ANSWER_TIMEOUT_MS) });
    return JSON.parse(await text(socket)) as ProcessHealth;
  } catch (error) {
    const code = errorCode(error) ?? 'no whole answer';
    if (code === 'ABORT_ERR')
      return { problems: [`The process has not answered in ${ANSWER_TIMEOUT_MS} ms.`] };
    return { problems: [`No process answers on ${socketPath} (${code}). It is starting, or has ended.`] };
  }
}
