import type { Identity } from '../../request/request.js';
import { asForwardedFor, readCombined } from './combined.js';
import { type Entry, loggedAttributes, present } from './entry.js';
import { parseTime } from './time.js';

// A shortcut for the combined lines that nginx and Apache write nearly all the time: the time is read first, and the rest
// only when the line's turn has come. A property test holds it equal to `readCombined`.

const TIME = String.raw`\d\d/\w{3}/\d{4}:(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d [+-]\d{4}`;
/** Up to the Referer's opening quote. */
const PLAIN_START = new RegExp(
  String.raw`^[\da-f.:]+ - (?!\d+\.)[\w.@-]+ \[${TIME}\] "[A-Z]+ /[^ "\\]* HTTP/[\d.]+" [1-5]\d\d \d+ "`,
);
/** Places in `15/Jan/2031:12:00:00 +0000`. */
const [HOURS, MINUTES, SECONDS, ZONE, TIME_LENGTH] = [12, 15, 18, 20, 26];

/** The day of the last line, as what stands before and after its time of day. */
let day = { date: '', zone: '', midnight: undefined as number | undefined };

const twoDigitsAt = (line: string, at: number): number => 10 * line.charCodeAt(at) + line.charCodeAt(at + 1) - 11 * 48;

/** Nothing, unless the line starts in the plain way. */
export function timeOfPlainLine(line: string): number | undefined {
  if (!PLAIN_START.test(line)) return undefined;
  const at = line.indexOf('[') + 1;
  if (day.midnight === undefined || !line.startsWith(day.date, at) || !line.startsWith(day.zone, at + ZONE)) {
    const [date, zone] = [line.slice(at, at + HOURS), line.slice(at + ZONE, at + TIME_LENGTH)];
    day = { date, zone, midnight: parseTime(`${date}00:00:00${zone}`) };
  }
  const minutes = 60 * twoDigitsAt(line, at + HOURS) + twoDigitsAt(line, at + MINUTES);
  return day.midnight === undefined
    ? undefined
    : day.midnight + 1000 * (60 * minutes + twoDigitsAt(line, at + SECONDS));
}

/** Where a quoted field ends that follows the one ending at `end`, or -1. */
const nextQuotedEnd = (line: string, end: number): number =>
  line[end + 1] === ' ' && line[end + 2] === '"' ? line.indexOf('"', end + 3) : -1;

/** Only for a line that `timeOfPlainLine` gave this time for. */
export function readPlainLine(line: string, time: number, identity: Identity): Entry {
  const peerEnd = line.indexOf(' ');
  const userEnd = line.indexOf(' ', peerEnd + ' - '.length);
  const methodStart = userEnd + TIME_LENGTH + ' [] "'.length;
  const methodEnd = line.indexOf(' ', methodStart);
  const pathEnd = line.indexOf(' ', methodEnd + 1);
  const statusStart = line.indexOf('"', pathEnd) + 2;
  const refererStart = line.indexOf('"', statusStart) + 1;
  const refererEnd = line.indexOf('"', refererStart);
  const agentEnd = nextQuotedEnd(line, refererEnd);
  const last = line.length - 1;
  const endsPlainly = agentEnd === last || (agentEnd > 0 && nextQuotedEnd(line, agentEnd) === last);
  if (!endsPlainly || line.includes('\\')) return readCombined(line.trimEnd(), identity) as Entry;

  const request = {
    peer: line.slice(0, peerEnd),
    method: line.slice(methodStart, methodEnd),
    host: undefined,
    path: line.slice(methodEnd + 1, pathEnd),
    headers: {
      referer: present(line.slice(refererStart, refererEnd)),
      'user-agent': present(line.slice(refererEnd + 3, agentEnd)),
      'x-forwarded-for': agentEnd === last ? undefined : asForwardedFor(line.slice(agentEnd + 3, last)),
    },
    known: { user: present(line.slice(peerEnd + ' - '.length, userEnd)) },
  };
  const status = Number(line.slice(statusStart, statusStart + 3));
  return { format: 'combined', time, status, attributes: loggedAttributes(request, identity) };
}
