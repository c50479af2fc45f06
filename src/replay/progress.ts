import { grouped } from './describe.js';

const REDRAW_MS = 200;
const ERASE_LINE = '\r\x1b[K';

interface Screen {
  readonly isTTY?: boolean;
  write(text: string): unknown;
}

/** One line that rewrites itself on a terminal. Anywhere else it writes nothing. */
export class Progress {
  readonly #screen: Screen | undefined;
  #drawnAt = Number.NEGATIVE_INFINITY;

  constructor(screen: Screen) {
    this.#screen = screen.isTTY ? screen : undefined;
  }

  /** `share` is how much of the log has been read, where its size is known. */
  show(lines: number, share: number | undefined): void {
    if (performance.now() - this.#drawnAt < REDRAW_MS) return;
    this.#drawnAt = performance.now();
    const done = share === undefined ? '' : ` (${Math.min(100, Math.floor(share * 100))}%)`;
    this.#screen?.write(`${ERASE_LINE}Replaying: ${grouped(lines)} lines${done}`);
  }

  clear(): void {
    this.#screen?.write(ERASE_LINE);
  }
}
