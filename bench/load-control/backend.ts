import type { RequestListener } from 'node:http';

export const SLOTS = 2;
export const USUAL_MS = 40;
export const CAPACITY = (SLOTS * 1000) / USUAL_MS;

/** Serves a few requests at a time, first come first served. Like most servers, it works on for a client that has left. */
export class Backend {
  serviceMs = USUAL_MS;
  readonly #freeAt: number[] = Array(SLOTS).fill(0);

  readonly handle: RequestListener = (_request, response) => {
    const now = performance.now();
    const slot = this.#freeAt.indexOf(Math.min(...this.#freeAt));
    this.#freeAt[slot] = Math.max(now, this.#freeAt[slot]!) + this.serviceMs;
    setTimeout(() => response.end(), this.#freeAt[slot]! - now);
  };
}
