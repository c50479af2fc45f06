import { timingSafeEqual } from 'node:crypto';
import { Refusal } from './failure.js';

/** Where a gateway passes its client's Authorization header on, the token goes in this one. */
const TOKEN_HEADER = 'x-weir-token';

/** Says why a call with these headers is refused, if it is. */
export type TokenGuard = (header: (name: string) => unknown) => Refusal | undefined;

export function tokenGuard(token: string): TokenGuard {
  const expected = Buffer.from(token);
  const refusal = new Refusal('unauthorized', 'The token is missing or wrong; send "Authorization: Bearer TOKEN"');
  return (header) => {
    const given = Buffer.from(String(header(TOKEN_HEADER) ?? header('authorization') ?? '').replace(/^bearer\s+/i, ''));
    return given.length === expected.length && timingSafeEqual(given, expected) ? undefined : refusal;
  };
}
