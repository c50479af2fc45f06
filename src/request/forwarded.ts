import { clientOf, hopsIn, withoutPeer } from './client-address.js';
import type { ReceivedHeaders } from './headers.js';
import { bearerTokensIn, withRepeatsApart } from './repeats.js';
import { type Attributes, type Connection, type Identity, type TextMap, textAt } from './request.js';

/** An HTTP request, as a gateway or a server's middleware saw it. */
export interface Forwarded extends ReceivedHeaders {
  /** The connection's peer. A Unix socket has none, and is trusted. */
  readonly peer: string | undefined;
  /** The headers are as a proxy passes them on, so the peer may be their last hop too. */
  readonly mayListPeer?: boolean;
  readonly method: string | undefined;
  readonly host: string | undefined;
  readonly path: string | undefined;
  readonly labels?: TextMap;
  readonly connection?: Connection;
  /** What an application or a log says itself. Each field, even if undefined, replaces what was read. */
  readonly known?: Attributes;
}

function apiKeyIn({ headers, repeated }: ReceivedHeaders, { apiKeyHeader }: Identity): string | undefined {
  const credential = repeated?.get(apiKeyHeader)?.join() ?? textAt(headers, apiKeyHeader);
  return credential && apiKeyHeader === 'authorization' ? bearerTokensIn(credential) || undefined : credential;
}

export function attributesOf(request: Forwarded, identity: Identity): Attributes {
  const { peer, headers, repeated, known } = request;
  const hops = hopsIn(headers, identity);
  const client = clientOf(peer, request.mayListPeer ? withoutPeer(hops, peer) : hops, headers, identity);
  const read: Attributes = {
    user: textAt(headers, identity.userHeader),
    apiKey: apiKeyIn(request, identity),
    ip: client.address,
    tier: identity.tierHeader && textAt(headers, identity.tierHeader),
    method: request.method,
    host: request.host,
    path: request.path,
    headers,
    labels: request.labels,
    connection: request.connection,
    ignoredHeader: known && 'ip' in known ? undefined : client.ignored,
  };
  if (!known) return withRepeatsApart(read, identity, repeated);
  return withRepeatsApart(Object.assign(read, known), identity, 'headers' in known ? undefined : repeated, known);
}
