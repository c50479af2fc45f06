import fc from 'fast-check';
import { expect, it } from 'vitest';
import { toReply } from '../../src/api/reply.js';
import { replyJson } from '../../src/api/reply-json.js';
import { NEVER } from '../../src/store/store.js';

const unit = fc.oneof(fc.constantFrom(...'a-/."\\\n\0é\u2028', '\ud800'), fc.string({ unit: 'binary', maxLength: 1 }));
const text = fc.string({ unit });
const maybe = (value) => fc.option(value, { nil: undefined });
const figure = fc.oneof(
  fc.nat(),
  fc.constantFrom(0, NEVER),
  fc.double({ min: 0, noNaN: true, noDefaultInfinity: true }),
);
const standing = fc.record({
  rule: fc.record({ name: text, error: maybe(text), message: maybe(text) }),
  shadow: fc.boolean(),
  unit: maybe(text),
  limit: figure,
  windowMs: figure,
  remaining: figure,
  resetMs: figure,
  retryMs: figure,
});
const decision = fc.record({
  allowed: fc.boolean(),
  now: fc.nat(),
  delayMs: figure,
  ticket: maybe(fc.record({ service: text })),
  degraded: fc.boolean(),
  standings: fc.array(standing),
  top: maybe(standing),
});

it('writes every reply as JSON.stringify does', () =>
  fc.assert(
    fc.property(decision, (made) => {
      expect(replyJson(made)).toBe(JSON.stringify(toReply(made)));
    }),
    { numRuns: 500 },
  ));
