import type { Decision } from '../../engine/decision.js';
import { headerList } from '../../envoy/messages.js';
import { toStruct } from '../../envoy/struct.js';
import { headersOfLines, type ReceivedHeaders, textOf } from '../../request/headers.js';
import type { Checks } from '../checks.js';
import { statusOf } from '../reply.js';
import { denialBody } from '../reply-json.js';
import { ticketMetadata } from '../ticket.js';
import { defineMethod, type Method } from './method.js';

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

/** With `encode_raw_headers`, Envoy sends each line as it came, in place of a map. */
function headersIn(http: HttpRequest | null | undefined): ReceivedHeaders {
  if (!http?.headerMap) return { headers: http?.headers ?? {} };
  return headersOfLines(
    http.headerMap.headers.map(({ key, value, rawValue }) => [key, value || textOf(Buffer.from(rawValue))]),
  );
}

function toResponse(checks: Checks, decision: Decision): object {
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
}

export function authorizationMethod(checks: Checks): Method {
  return defineMethod(
    'envoy.service.auth.v3.Authorization',
    'Check',
    async ({ attributes: context }: CheckRequest, timeoutMs) => {
      const http = context?.request?.http;
      const { headers: received, repeated } = headersIn(http);
      const source = addressOf(context?.source);
      const attributes = checks.attributesOf({
        peer: source,
        mayListPeer: true,
        method: http?.method,
        host: http?.host,
        path: http?.path,
        headers: received,
        repeated,
        labels: context?.contextExtensions,
        connection: { source, destination: addressOf(context?.destination) },
      });
      const decision = await checks.checkForGateway(attributes, timeoutMs);
      return { response: toResponse(checks, decision), delayMs: decision.delayMs, tickets: [decision.ticket] };
    },
  );
}
