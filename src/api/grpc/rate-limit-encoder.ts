import type { DescriptorStatus, Header, RateLimitResponse } from '../../envoy/messages.js';
import { PREFIX_BYTES, writePrefix } from './prefix.js';

// Writes the usual RateLimitResponse straight into bytes. protobufjs first builds a list with an object for each field,
// which shows at full load. A property test holds the two equal.

/** With this, every part of a response is under 128 bytes, so its length takes one. */
const MAX_TEXT_LENGTH = 90;
const MAX_PART_BYTES = 2 + 127;
const MAX_PARTS = 60;
const SLAB_BYTES = 8 * 1024;

/** Responses follow each other in a slab, and stay where they were written. */
let slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
let end = 0;

function number(field: number, value: number | undefined): void {
  if (value === undefined) return;
  slab[end++] = field << 3;
  let rest = value;
  for (; rest > 0x7f; rest >>>= 7) slab[end++] = rest | 0x80;
  slab[end++] = rest;
}

/** Returns the place of the part's length, for `close`. */
function open(field: number): number {
  slab[end] = (field << 3) | 2;
  end += 2;
  return end - 1;
}

function close(place: number): void {
  slab[place] = end - place - 1;
}

/** False if it is not ASCII. */
function text(field: number, value: string): boolean {
  const place = open(field);
  let bits = 0;
  for (let index = 0; index < value.length; index++) {
    const unit = value.charCodeAt(index);
    slab[end++] = unit;
    bits |= unit;
  }
  close(place);
  return bits < 0x80;
}

function status({ code, currentLimit, limitRemaining, durationUntilReset }: DescriptorStatus): boolean {
  const place = open(2);
  number(1, code);
  if (currentLimit) {
    const { requestsPerUnit, unit, name } = currentLimit;
    const limit = open(2);
    number(1, requestsPerUnit);
    number(2, unit);
    if (name !== undefined && (name.length > MAX_TEXT_LENGTH || !text(3, name))) return false;
    close(limit);
  }
  number(3, limitRemaining);
  if (durationUntilReset) {
    const duration = open(4);
    number(1, durationUntilReset.seconds);
    close(duration);
  }
  close(place);
  return true;
}

function header({ key, value }: Header): boolean {
  const place = open(3);
  if (key.length + value.length > MAX_TEXT_LENGTH || !text(1, key) || !text(2, value)) return false;
  close(place);
  return true;
}

/** With its prefix. Nothing, for a response that is not of the usual kind. */
export function encodeUsualResponse(response: RateLimitResponse): Buffer | undefined {
  const { overallCode, statuses, responseHeadersToAdd = [], requestHeadersToAdd, rawBody, dynamicMetadata } = response;
  const parts = 1 + statuses.length + responseHeadersToAdd.length;
  if (requestHeadersToAdd || rawBody || dynamicMetadata || parts > MAX_PARTS) return undefined;
  if (end + PREFIX_BYTES + parts * MAX_PART_BYTES > SLAB_BYTES) [slab, end] = [Buffer.allocUnsafeSlow(SLAB_BYTES), 0];
  const start = end;
  end += PREFIX_BYTES;
  number(1, overallCode);
  if (!statuses.every(status) || !responseHeadersToAdd.every(header)) return undefined;
  writePrefix(slab, start, end - start - PREFIX_BYTES);
  return slab.subarray(start, end);
}
