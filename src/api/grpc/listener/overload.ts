const WINDOW_MS = 50;
/** More than one, since a single stall of the process fills a window. */
const WINDOWS_IN_A_ROW = 2;
const MIN_LOST_SHARE = 0.1;
/** Of a window's time. Once calls are shed, that alone empties the queue now and then. */
const MAX_EMPTY_SHARE = { toBegin: 0.1, toGoOn: 1 / 3 };

/** Tells a lasting overload of a queue from a burst: calls wait nearly all the time, and some never start. */
export class OverloadWatch {
  #overloadedWindows = 0;
  #windowStart = 0;
  #lastBusyAt = 0;
  #emptyMs = 0;
  /** Those that were added in this window, or waited at its start. */
  #calls = 0;
  #started = 0;

  get isOverloaded(): boolean {
    return this.#overloadedWindows >= WINDOWS_IN_A_ROW;
  }

  added(wasEmpty: boolean): void {
    this.#calls++;
    if (wasEmpty) this.#emptyMs += performance.now() - this.#lastBusyAt;
  }

  started(): void {
    this.#started++;
  }

  /** Call it at each step. A call that has not started, and is not among those `waiting`, is lost. */
  review(now: number, waiting: number): void {
    this.#lastBusyAt = now;
    const elapsedMs = now - this.#windowStart;
    if (elapsedMs < WINDOW_MS) return;
    const gone = this.#calls - waiting;
    const losesCalls = gone - this.#started > MIN_LOST_SHARE * gone;
    const staysBusy = this.#emptyMs < MAX_EMPTY_SHARE[this.isOverloaded ? 'toGoOn' : 'toBegin'] * elapsedMs;
    this.#overloadedWindows = losesCalls && staysBusy ? this.#overloadedWindows + 1 : 0;
    this.#windowStart = now;
    this.#calls = waiting;
    this.#emptyMs = this.#started = 0;
  }
}
