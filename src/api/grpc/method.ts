import type { Method as Definition } from 'protobufjs';
import { InvalidInput } from '../../request/request.js';
import { protos } from './protos.js';

/** A unary method, for any listener to serve. */
export interface Method<Request = unknown, Response = unknown> {
  readonly path: string;
  /** Needs no token. */
  readonly open?: boolean;
  decode(bytes: Uint8Array): Request;
  /** `timeoutMs` is what is left of the caller's deadline, or Infinity. */
  handle(request: Request, timeoutMs: number): Promise<Response>;
  encode(response: Response): Uint8Array;
}

export function defineMethod<Request, Response extends object>(
  service: string,
  name: string,
  handle: Method<Request, Response>['handle'],
): Method<Request, Response> {
  const { resolvedRequestType, resolvedResponseType } = protos.lookupService(service).methods[name] as Definition;
  return {
    path: `/${service}/${name}`,
    decode(bytes) {
      try {
        return resolvedRequestType!.decode(bytes) as Request;
      } catch {
        throw new InvalidInput(`message: not a valid ${resolvedRequestType!.name}`);
      }
    },
    handle,
    encode: (response) => resolvedResponseType!.encode(response).finish(),
  };
}

export async function invoke(method: Method, bytes: Uint8Array, timeoutMs: number): Promise<Uint8Array> {
  return method.encode(await method.handle(method.decode(bytes), timeoutMs));
}
