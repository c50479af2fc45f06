import { MAX_DELAY_MS, MAX_DELAYED_REPLIES } from './bounds.js';

/** Left of a call's deadline for the store and the reply's way back. */
const DEADLINE_MARGIN_MS = 50;
/** A larger reply counts as several. */
const REPLY_BYTES = 4096;

/** A gateway cannot be told to wait, so Weir delays a queued request by answering late. */
export class DelayedReplies {
  #count = 0;

  /** The longest delay that a call with this much time left can be given. */
  maxDelayMs(timeoutMs: number): number {
    if (this.#count >= MAX_DELAYED_REPLIES) return 0;
    return Math.max(0, Math.min(Math.floor(timeoutMs) - DEADLINE_MARGIN_MS, MAX_DELAY_MS));
  }

  /** Gives a function that ends the delay without sending, and says whether it was still on. */
  delay(delayMs: number, send: () => void, bytes = 0): () => boolean {
    const weight = 1 + Math.floor(bytes / REPLY_BYTES);
    let isWaiting = true;
    const end = (): boolean => {
      if (!isWaiting) return false;
      isWaiting = false;
      clearTimeout(timer);
      this.#count -= weight;
      return true;
    };
    const timer = setTimeout(() => end() && send(), delayMs);
    this.#count += weight;
    return end;
  }

  async wait(delayMs: number): Promise<void> {
    if (delayMs > 0) await new Promise<void>((resolve) => this.delay(delayMs, resolve));
  }
}
