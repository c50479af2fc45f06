import { type Check, type Claim, REFUND_ALL } from '../store.js';

/** Charges that await Redis's late reply. A refund must not overtake them, or it finds nothing and the charge stands. */
export class Doubts {
  /** By stem, the latest. Each resolves to whether Redis has said what became of the call. */
  readonly #open = new Map<string, Promise<boolean>>();

  add(claims: readonly Claim[], settled: Promise<boolean>): void {
    const stems = claims.filter(({ cost }) => cost > 0).map(({ stem }) => stem);
    for (const stem of stems) this.#open.set(stem, settled);
    settled.then(() => {
      for (const stem of stems) if (this.#open.get(stem) === settled) this.#open.delete(stem);
    });
  }

  /** What this check must wait for, if it is a refund. A reset is of no charge in particular, and waits for none. */
  before({ claims }: Check): Promise<boolean> | undefined {
    if (this.#open.size === 0) return undefined;
    const awaited = claims.flatMap(({ stem, cost }) => (cost < 0 && cost !== REFUND_ALL && this.#open.get(stem)) || []);
    return awaited.length > 0 ? Promise.all(awaited).then((known) => known.every(Boolean)) : undefined;
  }
}
