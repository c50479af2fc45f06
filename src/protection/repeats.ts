import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { RUN_LENGTH, type Serial } from '../engine/protector.js';
import { Unavailable } from '../store/store.js';
import type { Board } from './board.js';

/** Two MiB, for the last 16 million tickets. */
const KEPT_RUNS = 4096;

/** Numbers tickets, and tells a first report from a repeat. Tickets come in runs, so that each takes one bit. */
export class Repeats {
  readonly #board: Board | undefined;
  readonly #reported = new LRUCache<string, Uint8Array>({ maxSize: KEPT_RUNS, sizeCalculation: () => 1 });
  #run = '';
  #issued = 0;

  constructor(board: Board | undefined) {
    this.#board = board;
  }

  nextSerial(): Serial {
    const place = this.#issued++ % RUN_LENGTH;
    if (place === 0) this.#run = randomBytes(6).toString('hex');
    return [this.#run, place];
  }

  /** Without Redis, a process knows only of the reports that came to it. */
  async isRepeat([run, place]: Serial): Promise<boolean> {
    const bits = this.#reported.get(run) ?? new Uint8Array(RUN_LENGTH / 8);
    const [byte, bit] = [place >> 3, 1 << (place & 7)];
    if (bits[byte]! & bit) return true;
    bits[byte]! |= bit;
    this.#reported.set(run, bits);
    try {
      return (await this.#board?.markReported(run, place)) ?? false;
    } catch (error) {
      if (error instanceof Unavailable) return false;
      throw error;
    }
  }
}
