import { isRecord } from '../../policy/document.js';
import { type LineReader, NOT_A_REQUEST } from './entry.js';
import { readFields } from './fields.js';

const ACCESS_LOGGER = 'http.log.access';

export function parseObject(line: string): Record<string, unknown> | undefined {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}

/** Caddy's error and proxy messages hold the whole request too, beside its own line. */
const isCaddysMessage = ({ logger, request }: Record<string, unknown>): boolean =>
  typeof logger === 'string' && logger.startsWith('http.') && !logger.startsWith(ACCESS_LOGGER) && isRecord(request);

/** A JSON object, with the field names of nginx, Envoy, Envoy Gateway, Caddy, Traefik or `/v1/check`. */
export const readJson: LineReader = (line, identity) => {
  const object = parseObject(line);
  if (!object) return 'not valid JSON';
  if (isCaddysMessage(object)) return NOT_A_REQUEST;
  // Where Traefik was sent an X-Forwarded-For, it logs that as the client's host.
  if (object.ClientAddr && object.ClientHost) object['request_X-Forwarded-For'] ??= object.ClientHost;
  return readFields('JSON', object, identity);
};
