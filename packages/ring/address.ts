/** An IPv6 address goes in brackets, so that its colons cannot be taken for the port's. */
export function formatAddress(ip: string, port: number): string {
  return `${ip.includes(':') ? `[${ip}]` : ip}:${port}`;
}
