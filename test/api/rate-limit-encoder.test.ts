import fc from 'fast-check';
import { expect, it } from 'vitest';
import { withoutPrefix, withPrefix } from '../../src/api/grpc/prefix.js';
import { protos } from '../../src/api/grpc/protos.js';
import { encodeUsualResponse } from '../../src/api/grpc/rate-limit-encoder.js';

it('writes what protobufjs writes, or leaves the response to it', () => {
  const Response = protos.lookupType('envoy.service.ratelimit.v3.RateLimitResponse');
  const uint32 = fc.oneof(fc.nat(300), fc.integer({ min: 2 ** 31, max: 2 ** 32 - 1 }));
  const text = fc.oneof(
    { weight: 30, arbitrary: fc.string() },
    fc.string({ minLength: 80, maxLength: 130 }),
    fc.string({ unit: 'binary' }),
  );
  const currentLimit = fc.record(
    { requestsPerUnit: uint32, unit: fc.nat(7), name: text },
    { requiredKeys: ['requestsPerUnit', 'unit'] },
  );
  const status = fc.record(
    { code: fc.nat(2), currentLimit, limitRemaining: uint32, durationUntilReset: fc.record({ seconds: uint32 }) },
    { requiredKeys: ['code'] },
  );
  const response = fc.record({
    overallCode: fc.nat(2),
    statuses: fc.array(status),
    responseHeadersToAdd: fc.array(fc.record({ key: text, value: text })),
  });

  const samples = fc.sample(response, { seed: 7, numRuns: 1000 }).filter(encodeUsualResponse);
  expect(samples.length).toBeGreaterThan(300);
  const read = (bytes) => Response.toObject(Response.decode(bytes), { defaults: true, longs: Number });
  // All are written before any is read, as replies that are held would be.
  for (const [index, bytes] of samples.map(encodeUsualResponse).entries()) {
    expect(bytes).toEqual(withPrefix(withoutPrefix(bytes)));
    expect(read(withoutPrefix(bytes))).toEqual(read(Response.encode(samples[index]).finish()));
  }
});
