import type { Descriptor, RateLimitRequest } from '../../envoy/messages.js';
import { PREFIX_BYTES } from './prefix.js';
import { isAscii, MAX_SLICED_BYTES } from './reader.js';

// Reads the usual RateLimitRequest straight from its bytes: a domain, descriptors of ASCII entries, and perhaps a cost.
// protobufjs reads any other, at three times the work. A property test holds the two equal.

const [FIRST_FIELD, SECOND_FIELD, HITS_ADDEND] = [0x0a, 0x12, 0x18];
const NOT_USUAL = -1;

interface KnownName {
  readonly name: string;
  /** Bytes are quicker to compare than characters. */
  readonly spelling: Uint8Array;
}

/** Domains and keys come again and again. A string that has been looked up before is quicker to look up. */
const knownNames = new Array<KnownName>(64).fill({ name: '', spelling: new Uint8Array(0) });

let bytes: Buffer;
let text: string;
let at = 0;

/** Enters a field that has a length, and gives its end. */
function open(tag: number, outerEnd: number): number {
  if (bytes[at] !== tag) return NOT_USUAL;
  const low = bytes[at + 1]!;
  const high = low < 0x80 ? 0 : bytes[at + 2]!;
  at += low < 0x80 ? 2 : 3;
  const end = at + (low & 0x7f) + (high << 7);
  return high < 0x80 && end <= outerEnd ? end : NOT_USUAL;
}

function standsAt(message: Buffer, start: number, spelling: Uint8Array): boolean {
  for (let index = 0; index < spelling.length; index++) if (message[start + index] !== spelling[index]) return false;
  return true;
}

function asciiUntil(end: number): string | undefined {
  const start = at;
  if (end === NOT_USUAL || !isAscii(bytes, start, end)) return undefined;
  at = end;
  return text.slice(start, end);
}

function nameUntil(end: number): string | undefined {
  const place = (end - at + 5 * bytes[at]! + 3 * bytes[end - 1]!) & (knownNames.length - 1);
  const known = knownNames[place]!;
  if (known.spelling.length === end - at && standsAt(bytes, at, known.spelling)) {
    at = end;
    return known.name;
  }
  const start = at;
  if (asciiUntil(end) === undefined) return undefined;
  // Copies, since a slice would keep the whole message.
  knownNames[place] = {
    name: bytes.toString('latin1', start, end),
    spelling: new Uint8Array(bytes.subarray(start, end)),
  };
  return knownNames[place].name;
}

function descriptorUntil(end: number): Descriptor | undefined {
  let entries: { key: string; value: string }[] | undefined;
  while (at < end) {
    const entryEnd = open(FIRST_FIELD, end);
    const key = nameUntil(open(FIRST_FIELD, entryEnd));
    const value = at < entryEnd ? asciiUntil(open(SECOND_FIELD, entryEnd)) : '';
    if (key === undefined || value === undefined || at !== entryEnd) return undefined;
    // The first push to an empty list would make room for seventeen.
    if (entries) entries.push({ key, value });
    else entries = [{ key, value }];
  }
  return entries && { entries, limit: null, hitsAddend: null, isNegativeHits: false };
}

/** Nothing, for a request that is not of the usual kind. */
export function decodeUsualRequest(prefixed: Buffer): RateLimitRequest | undefined {
  const end = prefixed.length;
  if (end > MAX_SLICED_BYTES) return undefined;
  bytes = prefixed;
  text = prefixed.toString('latin1');
  at = PREFIX_BYTES;
  const domain = nameUntil(open(FIRST_FIELD, end));
  if (domain === undefined) return undefined;
  const descriptors: Descriptor[] = [];
  while (bytes[at] === SECOND_FIELD) {
    const descriptor = descriptorUntil(open(SECOND_FIELD, end));
    if (!descriptor) return undefined;
    descriptors.push(descriptor);
  }
  if (at === end) return { domain, descriptors, hitsAddend: 0 };
  const endsInSmallCost = at + 2 === end && bytes[at] === HITS_ADDEND && bytes[at + 1]! < 0x80;
  return endsInSmallCost ? { domain, descriptors, hitsAddend: bytes[at + 1]! } : undefined;
}
