import { type Address, parseAddress, UNREADABLE } from './address.js';
import { type Identity, type IgnoredHeader, type TextMap, textAt } from './request.js';

const CDN_HEADERS = ['cf-connecting-ip', 'true-client-ip'];
const FORWARDING_HEADERS = ['x-forwarded-for', 'forwarded', 'x-real-ip', ...CDN_HEADERS];
/** How nginx writes a peer on a Unix socket. */
const UNIX_SOCKET = 'unix:';
const PARAMETER = /(?:^|;)\s*([^\s;="]+)=("(?:[^"\\]|\\.)*"|[^;]*)/g;

export interface Client {
  readonly address: Address;
  readonly ignored?: IgnoredHeader;
}

/** The `for` of each element of RFC 7239. Read from the right, so that a client's unclosed quote hides no later hop. */
function forwardedHops(header: string): string[] {
  const elements: string[] = [];
  let end = header.length;
  for (let index = end - 1, quoted = false; index >= 0; index--) {
    if (header[index] === '"' && !(quoted && header[index - 1] === '\\')) quoted = !quoted;
    if (quoted || header[index] !== ',') continue;
    elements.push(header.slice(index + 1, end));
    end = index;
  }
  elements.push(header.slice(0, end));
  const forIn = (element: string): string =>
    [...element.matchAll(PARAMETER)].find(([, name]) => name!.toLowerCase() === 'for')?.[2] ?? '';
  return elements.reverse().map(forIn);
}

/** The hops that the policy's header lists, the farthest first. */
export function hopsIn(headers: TextMap, { clientAddressHeader }: Identity): string[] {
  const header = textAt(headers, clientAddressHeader);
  if (header === undefined) return [];
  return clientAddressHeader === 'forwarded' ? forwardedHops(header) : header.split(',');
}

/** Envoy has put its peer at the end of X-Forwarded-For already. Counted twice, it would use up a trusted hop. */
export function withoutPeer(hops: string[], peer: string | undefined): string[] {
  const endsInPeer = peer && hops.length > 0 && parseAddress(hops.at(-1)!)?.text === parseAddress(peer)?.text;
  return endsInPeer ? hops.slice(0, -1) : hops;
}

/**
 * The nearest hop that is not trusted, since a client writes whatever it likes to the left of its own hop. The peer is
 * the nearest of all. On a Unix socket there is none, and the other end is trusted.
 */
export function clientOf(peer: string | undefined, hops: string[], headers: TextMap, identity: Identity): Client {
  const isTrusted = (hop: string, address: Address, distance: number): boolean =>
    distance < identity.trustedHops || identity.trustedProxies.has(address) || hop.trim() === UNIX_SOCKET;
  let address = (peer && parseAddress(peer)) || UNREADABLE;

  if (hops.length > 0 && (!peer || isTrusted(peer, address, 0))) {
    for (let distance = 1; distance <= hops.length; distance++) {
      const hop = hops[hops.length - distance]!;
      address = parseAddress(hop) ?? UNREADABLE;
      if (!isTrusted(hop, address, distance)) break;
    }
    const namesAnother = (name: string): boolean => {
      const named = textAt(headers, name);
      return named !== undefined && parseAddress(named)?.text !== address.text;
    };
    const name = CDN_HEADERS.find(namesAnother);
    return name ? { address, ignored: { name, peer: address.text, setting: 'clientAddressHeader' } } : { address };
  }
  const { clientAddressHeader } = identity;
  const name =
    hops.length > 0
      ? clientAddressHeader
      : FORWARDING_HEADERS.find((other) => other !== clientAddressHeader && textAt(headers, other));
  const setting = hops.length > 0 ? 'trustedProxies' : 'clientAddressHeader';
  return name ? { address, ignored: { name, peer: address.text, setting } } : { address };
}

export function describeIgnored({ name, peer, setting }: IgnoredHeader): string {
  const mend =
    setting === 'trustedProxies'
      ? 'If that is a proxy of yours, add it to identity.trustedProxies, or set identity.trustedHops'
      : `If a proxy of yours writes that header, set identity.clientAddressHeader to ${name}`;
  return `Ignored the ${name} header from ${peer}, so all its requests count as coming from ${peer}. ${mend}`;
}
