import fc from 'fast-check';
import { expect, it } from 'vitest';
import { protos } from '../../src/api/grpc/protos.js';
import { readerOf } from '../../src/api/grpc/reader.js';

const Request = protos.lookupType('envoy.service.ratelimit.v3.RateLimitRequest');
const text = fc.oneof(fc.string(), fc.string({ unit: 'binary' }), fc.string({ minLength: 120, maxLength: 400 }));
const entries = fc.array(fc.record({ key: text, value: text }), { maxLength: 3 });
const request = fc.record({ domain: text, descriptors: fc.array(fc.record({ entries }), { maxLength: 3 }) });

function outcomeOf(input) {
  try {
    return Request.decode(input).toJSON();
  } catch {
    return 'refused';
  }
}

it('reads what protobufjs reads, from whole and from damaged messages', () => {
  const damage = fc.option(fc.tuple(fc.nat(), fc.nat(255)), { freq: 2 });
  const sameOutcome = fc.property(request, damage, (message, hit) => {
    const bytes = Buffer.from(Request.encode(message).finish());
    if (hit) bytes[hit[0] % bytes.length] = hit[1];
    expect(outcomeOf(readerOf(bytes))).toEqual(outcomeOf(bytes));
  });
  fc.assert(sameOutcome, { seed: 3, numRuns: 600 });
});
