import type { Check, Reading, Verdict } from '../store.js';
import { DOUBLE_BYTES, viewOf } from './script-input.js';

/** The numbers that `lua/decide.lua` replies with. They are read once, in the order of the checks. */
export class ScriptOutput {
  readonly now: number;
  readonly #view: DataView;
  #at = 0;

  constructor(reply: Buffer) {
    this.#view = viewOf(reply);
    this.now = this.#next();
  }

  /** Redis ran the script too late, and replied only with the time. */
  get isEmpty(): boolean {
    return this.#view.byteLength === DOUBLE_BYTES;
  }

  verdictOn({ claims }: Check): Verdict {
    const allowed = this.#next() === 1;
    const readings = new Array<Reading[]>(claims.length);
    for (let index = 0; index < claims.length; index++)
      readings[index] = this.#readings(claims[index]!.terms.limits.length);
    return { allowed, now: this.now, degraded: false, readings };
  }

  #readings(count: number): Reading[] {
    const readings = new Array<Reading>(count);
    for (let position = 0; position < count; position++) {
      const remaining = this.#next();
      const resetMs = this.#next();
      const waitMs = this.#next();
      readings[position] = { remaining, resetMs, retryMs: Math.max(0, waitMs), delayMs: Math.max(0, 0 - waitMs) };
    }
    return readings;
  }

  #next(): number {
    const number = this.#view.getFloat64(this.#at, true);
    this.#at += DOUBLE_BYTES;
    return number;
  }
}
