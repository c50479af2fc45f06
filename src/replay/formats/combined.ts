import { parseAddress } from '../../request/address.js';
import {
  BAD_TIME,
  type LineReader,
  loggedAttributes,
  NO_REQUEST,
  parseRequestLine,
  present,
  QUOTED,
  statusIn,
  UNKNOWN_FORMAT,
  unescaped,
} from './entry.js';
import { parseTime } from './time.js';

/** Apache's `vhost_combined` starts with the host. */
const VIRTUAL_HOST = String.raw`(?:([\w.*-]+(?::\d+)?) (?=[\da-f.:]+ - ))?`;
/** An address or a host name. Some write the whole X-Forwarded-For list there. */
const CLIENT = String.raw`([\w.:%[\]-]+(?:, ?[\w.:%[\]-]+)*)`;
/** A name may hold spaces, but no dash between them: then the line has other fields than these. */
const USER = String.raw`(-|(?!- )[^\s[]\S*(?: (?!- )[^\s[]\S*){0,4})`;
const COMMON = String.raw`${CLIENT} ([\w.-]+) ${USER} \[([^\][]{1,40})\] ${QUOTED} (\d{3}|-) (?:\d+|-)`;
const LINE = new RegExp(`^${VIRTUAL_HOST}${COMMON}(?: ${QUOTED} ${QUOTED}(?: ${QUOTED})?)?(?: |$)`, 's');

const STARTS_WITH_ADDRESS = /^(?:\d+(?:\.\d+){3}|[\da-f]*(?::[\da-f.]*){2,})(?:,|$)/;

/** Other formats put a host or a duration in the same place. */
export function asForwardedFor(field: string | undefined): string | undefined {
  return present(field) && parseAddress(field!.slice(field!.lastIndexOf(',') + 1)) ? field : undefined;
}

/** The combined and common formats of nginx and Apache. */
export const readCombined: LineReader = (line, identity) => {
  const fields = LINE.exec(line);
  if (!fields) return UNKNOWN_FORMAT;
  const [, host, client, remoteName, user, writtenTime, requestLine, status, referer, userAgent, trailing] = fields;
  const peer = client!.slice(client!.lastIndexOf(',') + 1).trim();
  // Almost nobody logs a remote name, so the line is more likely of another layout.
  if (remoteName !== '-' && (user!.includes(' ') || !parseAddress(peer))) return UNKNOWN_FORMAT;
  // Some write X-Forwarded-For in the user's place.
  if (STARTS_WITH_ADDRESS.test(user!)) return UNKNOWN_FORMAT;
  const time = parseTime(writtenTime);
  if (time === undefined) return BAD_TIME;
  const request = parseRequestLine(unescaped(requestLine) ?? '');
  if (!request) return NO_REQUEST;
  const headers = {
    referer: unescaped(referer),
    'user-agent': unescaped(userAgent),
    'x-forwarded-for': peer === client ? asForwardedFor(trailing) : client,
  };
  // Apache writes an empty name as two quotes.
  const known = { user: user === '""' ? undefined : unescaped(user) };
  const { method, path } = request;
  return {
    format: userAgent === undefined ? 'common' : 'combined',
    time,
    status: statusIn(status),
    attributes: loggedAttributes({ peer, method, host, path, headers, known }, identity),
  };
};
