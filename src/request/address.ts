import { isIPv4, isIPv6 } from 'node:net';
import ipaddr from 'ipaddr.js';

export interface Address {
  readonly text: string;
  /** A number for IPv4, a bigint for IPv6, and nothing for an address that could not be read. */
  readonly value?: number | bigint;
}

/** Every unreadable address is this one: it lies in no range, and all its requests share a counter. */
export const UNREADABLE: Address = { text: 'unknown' };

const WITH_PORT = /^\[([^\]]+)\](?::\d{1,5})?$|^([\d.]+):\d{1,5}$/;

function ipv4(text: string): Address {
  let value = 0;
  let octet = 0;
  for (let index = 0; index < text.length; index++) {
    const digit = text.charCodeAt(index) - 48;
    if (digit < 0) value = value * 256 + octet;
    octet = digit < 0 ? 0 : octet * 10 + digit;
  }
  return { text, value: value * 256 + octet };
}

/** Reads an address as proxies write it: perhaps with a port, brackets or a zone. IPv4-mapped IPv6 is IPv4. */
export function parseAddress(written: string): Address | undefined {
  if (isIPv4(written)) return ipv4(written);
  const trimmed = written.trim();
  const parts = WITH_PORT.exec(trimmed);
  const bare = parts?.[1] ?? parts?.[2] ?? trimmed;
  if (isIPv4(bare)) return ipv4(bare);
  if (!isIPv6(bare)) return undefined;
  const address = ipaddr.IPv6.parse(bare.replace(/%.*/, ''));
  if (address.isIPv4MappedAddress()) return ipv4(address.toIPv4Address().toString());
  return { text: address.toString(), value: address.parts.reduce((value, part) => (value << 16n) | BigInt(part), 0n) };
}

/** What an address is counted as: itself, or for IPv6 its network, since one customer holds a whole one. */
export function countedAs({ text, value }: Address, ipv6Prefix: number): string {
  if (typeof value !== 'bigint' || ipv6Prefix === 128) return text;
  return `${ipaddr.IPv6.networkAddressFromCIDR(`${text}/${ipv6Prefix}`)}/${ipv6Prefix}`;
}
