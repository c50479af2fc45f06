const WINDOW_MS = 50;
/** More than one, since a single stall of the process fills a window. */
const MIN_WINDOWS = 2;
/** A queue can save one timeout's worth of calls if the overload ends, so it is given up only after far longer. */
const MIN_TIMEOUTS = 10;
const MIN_LOST_SHARE = 0.1;
/** Of a window's time. Once calls are shed, that alone empties the queue now and then. */
const MAX_EMPTY_SHARE = { toBegin: 0.1, toGoOn: 1 / 3 };
/** Past this, Redis is the cause. The pauses of an overloaded process hold calls back too, but for less. */
const MAX_HELD_SHARE = 3 / 4;

interface Window {
  readonly start: number;
  /** Those that waited at its start, and those added since. */
  calls: number;
  started: number;
  emptyMs: number;
  heldMs: number;
}

const newWindow = (start: number, calls: number): Window => ({ start, calls, started: 0, emptyMs: 0, heldMs: 0 });

/**
 * Tells a lasting overload of a queue from a burst or a slow Redis: calls are lost in it, it is hardly ever empty, and its
 * calls are not just held back for Redis.
 */
export class OverloadWatch {
  #overloadedWindows = 0;
  #lastStepAt = 0;
  #isHeldBack = false;
  #window = newWindow(0, 0);

  /** Whether it has lasted long enough to shed a call with this timeout. */
  hasLastedFor(timeoutMs: number): boolean {
    return this.#overloadedWindows >= Math.max(MIN_WINDOWS, (MIN_TIMEOUTS * timeoutMs) / WINDOW_MS);
  }

  added(wasEmpty: boolean): void {
    this.#window.calls++;
    if (wasEmpty) this.#window.emptyMs += performance.now() - this.#lastStepAt;
  }

  started(): void {
    this.#window.started++;
  }

  heldBack(): void {
    this.#isHeldBack = true;
  }

  /** Call it before each step. */
  review(now: number, waiting: number): void {
    if (this.#isHeldBack) this.#window.heldMs += now - this.#lastStepAt;
    this.#isHeldBack = false;
    this.#lastStepAt = now;
    if (now - this.#window.start < WINDOW_MS) return;
    this.#overloadedWindows = this.#wasWindowOverloaded(now, waiting) ? this.#overloadedWindows + 1 : 0;
    this.#window = newWindow(now, waiting);
  }

  #wasWindowOverloaded(now: number, waiting: number): boolean {
    const { start, calls, started, emptyMs, heldMs } = this.#window;
    const [gone, elapsedMs] = [calls - waiting, now - start];
    const maxEmptyShare = MAX_EMPTY_SHARE[this.#overloadedWindows >= MIN_WINDOWS ? 'toGoOn' : 'toBegin'];
    const losesCalls = gone - started > MIN_LOST_SHARE * gone;
    return losesCalls && emptyMs < maxEmptyShare * elapsedMs && heldMs < MAX_HELD_SHARE * elapsedMs;
  }
}
