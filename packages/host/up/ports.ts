import net from 'node:net';
import { errorCode } from '#runtime';
import { UsageError } from '../errors.js';

export async function checkPortIsFree(host: string, port: number, purpose: string): Promise<void> {
  const server = net.createServer((socket) => socket.destroy());
  try {
    await new Promise<void>((resolve, reject) => server.once('error', reject).listen(port, host, resolve));
  } catch (error) {
    const code = errorCode(error);
    if (code === 'EADDRNOTAVAIL' || code === 'ENOTFOUND')
      throw new UsageError(`The ${purpose} cannot listen on ${host}, which is no address of this host.`);
    const problem = code === 'EADDRINUSE' ? 'is in use' : `cannot be used on ${host} (${code})`;
    throw new UsageError(`Port ${port} ${problem}, and the ${purpose} needs it. Choose another with --port.`);
  }
  await new Promise((resolve) => server.close(resolve));
}
