import assert from 'node:assert';
import { BlockList, isIP, isIPv4 } from 'node:net';

const familyOf = (address: string): 'ipv4' | 'ipv6' => (isIPv4(address) ? 'ipv4' : 'ipv6');

function parseRange(text: string): { network: string; bits: number } | undefined {
  const [, network = '', prefix] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const width = isIPv4(network) ? 32 : 128;
  const bits = Number(prefix ?? width);
  return isIP(network) && bits <= width ? { network, bits } : undefined;
}

/** Whether this is an IP address, or a range in CIDR notation. */
export const isAddressRange = (text: string): boolean => parseRange(text) !== undefined;

/** A set of IPv4 and IPv6 addresses and CIDR ranges. */
export class AddressRanges {
  readonly #list = new BlockList();

  constructor(ranges: readonly string[]) {
    for (const text of ranges) {
      const range = parseRange(text);
      assert(range, 'Ranges are checked where they are read.');
      this.#list.addSubnet(range.network, range.bits, familyOf(range.network));
    }
  }

  has(address: string): boolean {
    return this.#list.check(address, familyOf(address));
  }
}
