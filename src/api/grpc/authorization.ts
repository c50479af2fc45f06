import { headerList } from '../../envoy/messages.js';
import type { TextMap } from '../../request/request.js';
import type { Checks } from '../checks.js';
import { denialBody, statusOf } from '../reply.js';
import { ticketMetadata } from '../ticket.js';
import { defineMethod, type Method } from './method.js';
import { toStruct } from './struct.js';

const OK = 0;
const RESOURCE_EXHAUSTED = 8;

interface Peer {
  address: { socketAddress: { address: string } | null } | null;
}

interface HttpRequest {
  method: string;
  host: string;
  path: string;
  headers: Record<string, string>;
  headerMap: { headers: { key: string; value: string; rawValue: Uint8Array }[] } | null;
}

interface CheckRequest {
  attributes: {
    source: Peer | null;
    destination: Peer | null;
    request: { http: HttpRequest | null } | null;
    contextExtensions: Record<string, string>;
  } | null;
}

const addressOf = (peer: Peer | null | undefined): string | undefined => peer?.address?.socketAddress?.address;

/** With `encode_raw_headers`, Envoy sends a list in place of the map. */
function headersIn({ headers, headerMap }: HttpRequest): TextMap {
  if (!headerMap) return headers;
  const joined: Record<string, string> = Object.create(null);
  for (const { key, value, rawValue } of headerMap.headers) {
    const text = value || Buffer.from(rawValue).toString();
    joined[key] = key in joined ? `${joined[key]},${text}` : text;
  }
  return joined;
}

export function authorizationMethod(checks: Checks): Method {
  return defineMethod(
    'envoy.service.auth.v3.Authorization',
    'Check',
    async ({ attributes: context }: CheckRequest, timeoutMs) => {
      const http = context?.request?.http;
      const attributes = checks.attributesOf({
        peer: addressOf(context?.source),
        method: http?.method,
        host: http?.host,
        path: http?.path,
        headers: http ? headersIn(http) : {},
        labels: context?.contextExtensions,
      });
      attributes.connection = { source: addressOf(context?.source), destination: addressOf(context?.destination) };
      const decision = await checks.checkAndHold(attributes, timeoutMs);
      const toAdd = checks.headers(decision);
      if (!decision.allowed) toAdd['content-type'] = 'application/json';
      // Only an explicit "append: false" overwrites in every version of Envoy.
      const headers = headerList(toAdd).map((header) => ({ header, append: { value: false } }));
      const metadata = ticketMetadata(decision.ticket);
      if (decision.allowed)
        return {
          status: { code: OK },
          okResponse: { responseHeadersToAdd: headers },
          dynamicMetadata: metadata && toStruct(metadata),
        };
      return {
        status: { code: RESOURCE_EXHAUSTED },
        deniedResponse: { status: { code: statusOf(decision) }, headers, body: denialBody(decision) },
      };
    },
  );
}
