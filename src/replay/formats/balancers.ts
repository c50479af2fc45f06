import { textOf } from '../../request/headers.js';
import type { Identity } from '../../request/request.js';
import {
  BAD_TIME,
  type Entry,
  type LineReader,
  loggedAttributes,
  NO_REQUEST,
  parseRequestLine,
  QUOTED,
  statusIn,
  UNKNOWN_FORMAT,
  unescaped,
} from './entry.js';
import { parseTime } from './time.js';

/** Even an IPv6 address has its port after a bare colon. */
const CLIENT = String.raw`(\[?[\da-fA-F.:]+\]?|unix):\d+`;
const ABSOLUTE_URL = /^[a-z]+:\/\/([^/?]*)(.*)$/is;

const HAPROXY = new RegExp(
  String.raw`^${CLIENT} \[([^\]]{1,40})\] \S+ [^\s/]+/\S+ (?:[+-]?\d+/){4}[+-]?\d+ (-?\d+) \+?\d+ \S+ \S+ \S{4} [\d/+]+ \d+/\d+ (?:\{[^}]*\} ){0,2}"([^"]*)(?:(")(?: |$)|$)`,
);

/** The cipher, protocol, target group, trace, domain, certificate and rule come between. */
const ALB_RECEIVED = String.raw`(?: \S+ \S+ \S+ "[^"]*" "[^"]*" "[^"]*" \S+ (\d\S+))?`;
const ALB = new RegExp(
  String.raw`^(?:(?:https?|h2|grpcs|wss?) )?(\d{4}-\S+) \S+ ${CLIENT} \S+ (?:-?[\d.]+ ){3}(\d+|-) \S+ \d+ \d+ ${QUOTED} ${QUOTED}${ALB_RECEIVED}(?: |$)`,
  's',
);

type Logged = Record<'time' | 'client' | 'status' | 'requestLine' | 'userAgent', string | undefined>;

function toEntry(format: string, logged: Logged, identity: Identity): Entry | string {
  const time = parseTime(logged.time);
  if (time === undefined) return BAD_TIME;
  const request = parseRequestLine(logged.requestLine ?? '');
  if (!request) return NO_REQUEST;
  const [, host, path] = ABSOLUTE_URL.exec(request.path) ?? [];
  const forwarded = {
    peer: logged.client,
    method: request.method,
    host,
    path: host === undefined ? request.path : path || '/',
    headers: { 'user-agent': logged.userAgent },
  };
  return { format, time, status: statusIn(logged.status), attributes: loggedAttributes(forwarded, identity) };
}

/** HAProxy's `option httplog` and `option httpslog`. It writes an unusual byte as `#HH`. */
export const readHaproxy: LineReader = (line, identity) => {
  const [, client, time, status, written, closingQuote] = HAPROXY.exec(line) ?? [];
  if (written === undefined) return UNKNOWN_FORMAT;
  if (!closingQuote) return 'cut short by HAProxy; raise "len" in its "log" line';
  const requestLine = written.replace(/(?:#[\dA-F]{2})+/g, (hex) =>
    textOf(Buffer.from(hex.replaceAll('#', ''), 'hex')),
  );
  return toEntry('HAProxy', { time, client, status, requestLine, userAgent: undefined }, identity);
};

/** AWS's application and classic load balancers. A line starts with the time of the response. */
export const readAlb: LineReader = (line, identity) => {
  const [, answered, client, status, requestLine, userAgent, time = answered] = ALB.exec(line) ?? [];
  if (!answered) return UNKNOWN_FORMAT;
  const logged = { time, client, status, requestLine: unescaped(requestLine), userAgent: unescaped(userAgent) };
  return toEntry('AWS load balancer', logged, identity);
};
