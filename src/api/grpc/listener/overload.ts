const WINDOW_MS = 50;
/** More than one, since a single stall of the process fills a window. */
const WINDOWS_IN_A_ROW = 2;
/** Of a window's time without a waiting call, and of its calls lost. */
const LITTLE = 0.1;

/** Tells a lasting overload of a queue from a burst: calls wait nearly all the time, and some never start. */
export class OverloadWatch {
  #windowStart = 0;
  #lastStepAt = 0;
  #emptyMs = 0;
  #started = 0;
  #waitingAtStart = 0;
  #added = 0;
  #badWindows = 0;

  added(wasEmpty: boolean): void {
    this.#added++;
    if (!wasEmpty) return;
    const now = performance.now();
    this.#emptyMs += now - this.#lastStepAt;
    this.#lastStepAt = now;
  }

  started(): void {
    this.#started++;
  }

  /** Ask at each step. A call that was added, and neither has started nor is `waiting`, is lost. */
  isOverloaded(now: number, waiting: number): boolean {
    this.#lastStepAt = now;
    const elapsedMs = now - this.#windowStart;
    if (elapsedMs >= WINDOW_MS) {
      const left = this.#waitingAtStart + this.#added - waiting;
      const isBad = this.#emptyMs < LITTLE * elapsedMs && left - this.#started > LITTLE * left;
      this.#badWindows = isBad ? this.#badWindows + 1 : 0;
      this.#emptyMs = this.#started = this.#added = 0;
      this.#waitingAtStart = waiting;
      this.#windowStart = now;
    }
    return this.#badWindows >= WINDOWS_IN_A_ROW;
  }
}
