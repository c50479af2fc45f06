import type { Check, Reading, Terms, Verdict } from '../store.js';
import { loadScript, type Script } from './script.js';

export const DECIDE: Script = loadScript('prelude', 'sliding-window', 'token-bucket', 'fixed-window', 'decide');

/** Keeps one script, during which Redis serves nobody else, to about a millisecond. */
const MAX_COUNTERS = 192;
const MODES: Record<Check['mode'], number> = { check: 0, 'dry-run': 1, adjust: 2, release: 3 };

const termsJson = new WeakMap<Terms, string>();

function toJson(terms: Terms): string {
  let json = termsJson.get(terms);
  if (!json) {
    json = JSON.stringify(terms, (key, value) => (key === 'id' || key === 'onStoreFailure' ? undefined : value));
    termsJson.set(terms, json);
  }
  return json;
}

/** Lua counts from 1. */
function indexIn<Item>(indexes: Map<Item, number>, item: Item): number {
  let index = indexes.get(item);
  if (!index) {
    index = indexes.size + 1;
    indexes.set(item, index);
  }
  return index;
}

interface Waiter {
  readonly check: Check;
  readonly resolve: (verdict: Verdict) => void;
  readonly reject: (error: unknown) => void;
}

/** Checks that share one call of `lua/decide.lua`, which describes the format. */
export class Batch {
  readonly #keys = new Map<string, number>();
  readonly #terms = new Map<Terms, number>();
  readonly #input: number[] = [];
  readonly #waiters: Waiter[] = [];
  #counters = 0;

  get full(): boolean {
    return this.#counters >= MAX_COUNTERS;
  }

  add(check: Check): Promise<Verdict> {
    const input = this.#input;
    input.push(MODES[check.mode], check.maxDelayMs, check.at ?? -1, check.claims.length);
    for (const { stem, terms, cost } of check.claims) {
      input.push(indexIn(this.#terms, terms), cost);
      for (const limit of terms.limits) input.push(indexIn(this.#keys, stem + limit.id));
      this.#counters += terms.limits.length;
    }
    return new Promise((resolve, reject) => this.#waiters.push({ check, resolve, reject }));
  }

  keys(prefix: string): string[] {
    return Array.from(this.#keys.keys(), (key) => prefix + key);
  }

  args(now: number | undefined): string[] {
    return [`[${Array.from(this.#terms.keys(), toJson).join()}]`, JSON.stringify(this.#input), String(now ?? '')];
  }

  resolve(reply: readonly number[]): void {
    const now = reply[0]!;
    let read = 1;
    const nextReading = (): Reading => {
      const remaining = reply[read++]!;
      const resetMs = reply[read++]!;
      const waitMs = reply[read++]!;
      return { remaining, resetMs, retryMs: Math.max(0, waitMs), delayMs: Math.max(0, -waitMs) };
    };
    for (const { check, resolve } of this.#waiters) {
      const allowed = reply[read++] === 1;
      resolve({
        allowed,
        now,
        degraded: false,
        readings: check.claims.map(({ terms }) => terms.limits.map(nextReading)),
      });
    }
  }

  reject(error: unknown): void {
    for (const { reject } of this.#waiters) reject(error);
  }
}
