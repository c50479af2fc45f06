import { randomInt } from 'node:crypto';

const SEEDS = [randomInt(2 ** 31), randomInt(2 ** 31)] as const;

/** Stands for a counter's key in a table of numbers. It has 52 bits, is never 0, and is seeded so that no client can aim at another's. */
export function keyHashOf(stem: string, id: string): number {
  let high = SEEDS[0];
  let low = SEEDS[1];
  for (let part = 0; part < 2; part++) {
    const text = part === 0 ? stem : id;
    for (let index = 0; index < text.length; index += 2) {
      const pair = text.charCodeAt(index) | (index + 1 < text.length ? text.charCodeAt(index + 1) << 16 : 0);
      high = Math.imul(high ^ pair, 0x9e3779b1);
      high ^= high >>> 15;
      low = Math.imul(low ^ pair, 0x85ebca6b);
      low ^= low >>> 13;
    }
  }
  return (high >>> 12) * 2 ** 32 + (low >>> 0) + 1;
}
