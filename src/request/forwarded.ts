import { type Address, parseAddress, UNREADABLE } from './address.js';
import type { Ranges } from './ranges.js';
import { type Attributes, type Identity, type TextMap, textAt } from './request.js';

/** An HTTP request, as a gateway or a server's middleware saw it. */
export interface Forwarded {
  /** The connection's peer. A Unix socket has none, and is trusted. */
  readonly peer: string | undefined;
  readonly method: string | undefined;
  readonly host: string | undefined;
  readonly path: string | undefined;
  readonly headers: TextMap;
  readonly labels?: TextMap;
}

/** The rightmost hop that is no trusted proxy. A client writes whatever it likes to the left of its own hop. */
function clientAddress(peer: string | undefined, forwardedFor: string | undefined, trusted: Ranges): Address {
  const hops = forwardedFor?.split(',') ?? [];
  if (peer) hops.push(peer);
  let address: Address = UNREADABLE;
  for (let index = hops.length - 1; index >= 0; index--) {
    address = parseAddress(hops[index]!) ?? UNREADABLE;
    if (!trusted.has(address)) break;
  }
  return address;
}

export function attributesOf({ peer, method, host, path, headers, labels }: Forwarded, identity: Identity): Attributes {
  const credential = textAt(headers, identity.apiKeyHeader);
  return {
    user: textAt(headers, identity.userHeader),
    apiKey: identity.apiKeyHeader === 'authorization' ? credential?.match(/^bearer\s+(\S+)/i)?.[1] : credential,
    ip: clientAddress(peer, textAt(headers, 'x-forwarded-for'), identity.trustedProxies),
    tier: identity.tierHeader && textAt(headers, identity.tierHeader),
    method,
    host,
    path,
    headers,
    labels,
  };
}
