import { LRUCache } from 'lru-cache';

/** In lower case and without punctuation. Where a line has several, the earliest here is used. */
const NAMES = {
  time: 'starttime startutc startlocal msec timestamp ts timeiso8601 timelocal time datetime date',
  ip: 'ip',
  peer: 'proxyprotocoladdr remoteaddr remoteip downstreamremoteaddress downstreamdirectremoteaddress remoteaddress clientaddr clientip clienthost',
  user: 'user userid remoteuser clientusername username',
  apiKey: 'apikey',
  tier: 'tier',
  method: 'method requestmethod httpmethod',
  host: 'authority requesthost httphost host vhost servername',
  path: 'xenvoyoriginpath xenvoyoriginalpath requesturi path requestpath uri url',
  request: 'request',
  headers: 'headers',
  labels: 'labels',
  status: 'status statuscode responsecode downstreamstatus responsestatus httpstatus',
  cost: 'cost',
  costs: 'costs',
  dryRun: 'dryrun',
};

export type Field = keyof typeof NAMES;
type Meaning = { field: Field; rank: number } | { header: string } | 'nothing';

const FIELDS = new Map(
  Object.entries(NAMES).flatMap(([field, names]) =>
    names.split(' ').map((name, rank): [string, Meaning] => [name, { field: field as Field, rank }]),
  ),
);
const BARE_HEADERS = new Map([
  ['useragent', 'user-agent'],
  ['referer', 'referer'],
  ['referrer', 'referer'],
  ['xff', 'x-forwarded-for'],
  ['forwardedfor', 'x-forwarded-for'],
  ['xforwardedfor', 'x-forwarded-for'],
  ['proxyaddxforwardedfor', 'x-forwarded-for'],
]);
/** nginx's `http_x_api_key`, Traefik's `request_X-Api-Key`, and `x_api_key` as Envoy's formats name it. */
const HEADER = /^(?:http_|request_(?=[A-Z])|(?=[xX][_-]))(.+)/;

function interpret(name: string): Meaning {
  const letters = name.toLowerCase().replace(/[^a-z0-9]/g, '');
  const field = FIELDS.get(letters);
  if (field) return field;
  const header = BARE_HEADERS.get(letters.replace(/^http/, '')) ?? HEADER.exec(name)?.[1];
  return header ? { header: header.toLowerCase().replaceAll('_', '-') } : 'nothing';
}

const meanings = new LRUCache<string, Meaning>({ max: 500 });

/** What a field holds, going by its name. */
export function meaningOf(name: string): Meaning {
  let meaning = meanings.peek(name);
  if (!meaning) {
    meaning = interpret(name);
    meanings.set(name, meaning);
  }
  return meaning;
}
