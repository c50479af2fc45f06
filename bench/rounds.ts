import type { Entrant } from './entrant.js';

/** Gives each entrant's samples. Taking turns spreads the machine's drift over all of them. */
export async function alternate<Sample>(
  entrants: Entrant[],
  rounds: number,
  measure: (entrant: Entrant) => Promise<Sample>,
) {
  const samples = entrants.map((): Sample[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, entrant] of entrants.entries()) samples[index]!.push(await measure(entrant));
  }
  return samples;
}

/** NaN without any values. */
export function quantile(values: number[], part: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  const place = part * (sorted.length - 1);
  return (sorted[Math.floor(place)]! + sorted[Math.ceil(place)]!) / 2;
}

export function medians<Figure extends string>(samples: Record<Figure, number>[]): Record<Figure, number> {
  const result = { ...samples[0]! };
  for (const figure in result)
    result[figure] = quantile(
      samples.map((sample) => sample[figure]),
      0.5,
    );
  return result;
}
