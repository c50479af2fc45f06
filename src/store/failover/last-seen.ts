import { randomInt } from 'node:crypto';
import type { Claim, Verdict } from '../store.js';

export interface Usage {
  readonly used: number;
  /** When this was true, and when nothing would be in use any more, on Redis's clock. */
  readonly time: number;
  readonly freeAt: number;
}

/** A row is a key's fingerprint and its usage. Each key may stand in any row of one group. */
const [USED, TIME, FREE_AT, ROW] = [1, 2, 3, 4];
const GROUP = 8 * ROW;
const SEEDS = [randomInt(2 ** 31), randomInt(2 ** 31)] as const;

/** 52 bits, seeded so that no client can aim at another's row. Never 0, which marks an empty row. */
function fingerprintOf(stem: string, id: string): number {
  let [high, low] = SEEDS;
  for (let index = 0; index < stem.length + id.length; index++) {
    const unit = index < stem.length ? stem.charCodeAt(index) : id.charCodeAt(index - stem.length);
    high = Math.imul(high ^ unit, 0x9e3779b1);
    high ^= high >>> 15;
    low = Math.imul(low ^ unit, 0x85ebca6b);
    low ^= low >>> 13;
  }
  return (high >>> 12) * 2 ** 32 + (low >>> 0) + 1;
}

/**
 * What Redis last said of each counter: where a process goes on from in an outage.
 * Every check writes here, so it is one flat table of numbers, which gives the garbage collector nothing to do.
 */
export class LastSeen {
  readonly #table: Float64Array;
  readonly #groups: number;

  constructor(maxKeys: number) {
    // Twice the rows, so that few groups overflow before that many keys are in.
    this.#groups = Math.ceil((2 * maxKeys * ROW) / GROUP);
    this.#table = new Float64Array(this.#groups * GROUP);
  }

  get(stem: string, id: string): Usage | undefined {
    const table = this.#table;
    const fingerprint = fingerprintOf(stem, id);
    const row = this.#rowFor(fingerprint, 0);
    return table[row] === fingerprint
      ? { used: table[row + USED]!, time: table[row + TIME]!, freeAt: table[row + FREE_AT]! }
      : undefined;
  }

  learn(claims: readonly Claim[], { now, readings }: Verdict): void {
    const table = this.#table;
    for (let index = 0; index < claims.length; index++) {
      const { stem, terms } = claims[index]!;
      for (let position = 0; position < terms.limits.length; position++) {
        const { id, size } = terms.limits[position]!;
        const { remaining, resetMs } = readings[index]![position]!;
        const fingerprint = fingerprintOf(stem, id);
        const row = this.#rowFor(fingerprint, now);
        if (resetMs === 0 && table[row] !== fingerprint) continue;
        table[row] = fingerprint;
        table[row + USED] = size - remaining;
        table[row + TIME] = now;
        table[row + FREE_AT] = now + resetMs;
      }
    }
  }

  /** The key's own row; else an idle one; else the one that was seen longest ago. */
  #rowFor(fingerprint: number, now: number): number {
    const table = this.#table;
    const first = ((fingerprint >>> 1) % this.#groups) * GROUP;
    let spare = first;
    let spareTime = Infinity;
    for (let row = first; row < first + GROUP; row += ROW) {
      if (table[row] === fingerprint) return row;
      const time = table[row + FREE_AT]! <= now ? 0 : table[row + TIME]!;
      if (time < spareTime) {
        spare = row;
        spareTime = time;
      }
    }
    return spare;
  }
}
