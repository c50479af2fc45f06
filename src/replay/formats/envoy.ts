import { BAD_TIME, type LineReader, loggedAttributes, NO_REQUEST, present, statusIn, UNKNOWN_FORMAT } from './entry.js';
import { parseTime } from './time.js';

const REQUEST = String.raw`\[([^\]]+)\] "(\S+) (\S+) [^\s"]+"`;
/** Status, flags, sizes and durations. Istio puts a quoted reason among them. */
const RESPONSE = String.raw`(\d+) [^"]*(?:"[^"]*" \d[^"]*)?`;
/** Envoy escapes nothing, so the User-Agent may hold quotes. */
const HEADERS = '"([^"]*)" "(.*)" "([^"]*)" "([^"]*)" "[^"]*"';
/** Istio goes on with the cluster, two local addresses and the peer. */
const ISTIO_PEER = String.raw`(?: \S+ \S+ \S+ (\S+))?`;
const LINE = new RegExp(`^${REQUEST} ${RESPONSE}${HEADERS}${ISTIO_PEER}`, 's');

/** Envoy's default format, and Istio's longer one. */
export const readEnvoy: LineReader = (line, identity) => {
  const fields = LINE.exec(line);
  if (!fields) return UNKNOWN_FORMAT;
  const [, writtenTime, method, path, status, forwardedFor, userAgent, requestId, host, istioPeer] = fields;
  const time = parseTime(writtenTime);
  if (time === undefined) return BAD_TIME;
  if (!present(method)) return NO_REQUEST;
  const headers = {
    'x-forwarded-for': present(forwardedFor),
    'user-agent': present(userAgent),
    'x-request-id': present(requestId),
  };
  // At the edge, Envoy has put its peer at the end of X-Forwarded-For already.
  const peer = headers['x-forwarded-for']?.split(',').at(-1) ?? present(istioPeer);
  return {
    format: istioPeer ? 'Istio' : 'Envoy',
    time,
    status: statusIn(status),
    attributes: loggedAttributes({ peer, method, host: present(host), path: present(path), headers }, identity),
  };
};
