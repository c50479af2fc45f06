import type { Method as Definition } from 'protobufjs';
import type { Ticket } from '../../engine/protector.js';
import { InvalidInput } from '../../request/request.js';
import type { HeaderReader } from '../../telemetry/tracer.js';
import { withoutPrefix, withPrefix } from './prefix.js';
import { protos } from './protos.js';
import { readerOf } from './reader.js';

export interface Answer<Response = unknown> {
  readonly response: Response;
  /** How long the server must hold the reply. */
  readonly delayMs?: number;
  /** The tickets that the response carries. */
  readonly tickets?: readonly (Ticket | undefined)[];
}

/** A unary method, for either server to serve. Its messages keep their prefix, which saves the usual call a copy. */
export interface Method<Request = unknown, Response = unknown> {
  readonly path: string;
  /** Needs no token. */
  readonly open?: boolean;
  decode(prefixed: Buffer): Request;
  /** `timeoutMs` is what is left of the caller's deadline, or Infinity. It may throw as well as reject. */
  handle(request: Request, timeoutMs: number, header: HeaderReader): Promise<Answer<Response>>;
  /** Where a request may hold more than one check. */
  checksIn?(request: Request): number;
  encode(response: Response): Buffer;
}

export function defineMethod<Request, Response extends object>(
  service: string,
  name: string,
  handle: Method<Request, Response>['handle'],
): Method<Request, Response> {
  const { resolvedRequestType, resolvedResponseType } = protos.lookupService(service).methods[name] as Definition;
  return {
    path: `/${service}/${name}`,
    decode(prefixed) {
      try {
        return resolvedRequestType!.decode(readerOf(withoutPrefix(prefixed))) as Request;
      } catch {
        throw new InvalidInput(`message: not a valid ${resolvedRequestType!.name}`);
      }
    },
    handle,
    encode: (response) => withPrefix(resolvedResponseType!.encode(response).finish()),
  };
}
