import fc from 'fast-check';
import { expect, it } from 'vitest';
import { withPrefix } from '../../src/api/grpc/prefix.js';
import { protos } from '../../src/api/grpc/protos.js';
import { decodeUsualRequest } from '../../src/api/grpc/rate-limit-decoder.js';

const Request = protos.lookupType('envoy.service.ratelimit.v3.RateLimitRequest');
const decodeUsual = (bytes) => decodeUsualRequest(withPrefix(bytes));

const rarely = (arbitrary, usual = fc.constant(undefined)) => fc.oneof({ weight: 20, arbitrary: usual }, arbitrary);
const name = rarely(fc.string({ unit: 'grapheme' }), fc.string({ unit: fc.constantFrom('a', 'b'), maxLength: 4 }));
const value = rarely(fc.string({ unit: 'grapheme' }), fc.option(fc.string({ maxLength: 200, size: 'max' })));
const descriptor = fc.record({
  entries: fc.array(fc.record({ key: name, value }), { minLength: 1, maxLength: 3 }),
  limit: rarely(fc.constant({ requestsPerUnit: 5, unit: 1 })),
  hitsAddend: rarely(fc.constant({ value: 2 })),
  isNegativeHits: rarely(fc.constant(true)),
});
const message = fc
  .record({ domain: name, descriptors: fc.array(descriptor, { maxLength: 3 }), hitsAddend: fc.option(fc.nat(150)) })
  .map((request) => Buffer.from(Request.encode(request).finish()));

/** With one byte changed, and then perhaps cut short. */
const damaged = fc.tuple(message, fc.nat(), fc.nat(255), fc.nat(3)).map(([bytes, place, byte, cut]) => {
  bytes[place % Math.min(24, bytes.length)] = byte;
  return bytes.subarray(0, bytes.length - cut);
});

const plain = ({ domain, descriptors, hitsAddend }) => ({
  domain,
  hitsAddend,
  descriptors: descriptors.map(({ entries, limit, hitsAddend, isNegativeHits }) => ({
    entries: entries.map(({ key, value }) => ({ key, value })),
    limit,
    hitsAddend,
    isNegativeHits,
  })),
});

it.each([
  ['whole', message, 1000],
  ['damaged', damaged, 100],
])('reads a %s request as protobufjs does, or leaves it to that', (_, arbitrary, leastUsual) => {
  const usual = fc.sample(arbitrary, { seed: 7, numRuns: 3000 }).filter(decodeUsual);
  expect(usual.length).toBeGreaterThan(leastUsual);
  for (const bytes of usual) expect(decodeUsual(bytes)).toEqual(plain(Request.decode(bytes)));
});

it('agrees on every short run of tags and lengths', () => {
  const bytes = fc.array(fc.constantFrom(0x0a, 0x12, 0x18, 0, 1, 2, 4, 6, 0x80), { maxLength: 9 });
  const starts = fc.constantFrom([], [0x0a, 0], [0x0a, 0, 0x12], [0x0a, 0, 0x12, 4, 0x0a], [0x0a, 0, 0x12, 6, 0x0a, 4]);
  const samples = fc
    .sample(fc.tuple(starts, bytes), { seed: 7, numRuns: 30_000 })
    .map((parts) => Buffer.from(parts.flat()));
  for (const one of samples.filter(decodeUsual)) expect(decodeUsual(one)).toEqual(plain(Request.decode(one)));
});
