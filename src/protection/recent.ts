/** Sums of a few quantities over the recent past, kept in a fixed number of slices. */
export class Recent<Quantity extends string> {
  readonly #sliceMs: number;
  readonly #kept: number;
  readonly #zeros: Record<Quantity, number>;
  #slices: { index: number; sums: Record<Quantity, number> }[] = [];

  constructor(quantities: readonly Quantity[], sliceMs: number, kept: number) {
    this.#sliceMs = sliceMs;
    this.#kept = kept;
    this.#zeros = Object.fromEntries(quantities.map((quantity) => [quantity, 0])) as Record<Quantity, number>;
  }

  /** The sums of the slice that is filling, to be added to. */
  at(now: number): Record<Quantity, number> {
    const index = Math.floor(now / this.#sliceMs);
    const latest = this.#slices.at(-1);
    if (latest && latest.index >= index) return latest.sums;
    const sums = { ...this.#zeros };
    this.#slices = [...this.#slices.filter((slice) => slice.index >= index - this.#kept), { index, sums }];
    return sums;
  }

  /** Sums over the slice that is filling and this many before it, and the seconds that they cover. */
  over(slices: number, now: number): Record<Quantity, number> & { seconds: number } {
    const first = Math.floor(now / this.#sliceMs) - slices;
    const totals = { ...this.#zeros };
    for (const { index, sums } of this.#slices) {
      if (index >= first) for (const quantity in sums) totals[quantity] += sums[quantity];
    }
    return Object.assign(totals, { seconds: (now - first * this.#sliceMs) / 1000 });
  }
}
