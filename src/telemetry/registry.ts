import { AggregatorRegistry, Registry } from 'prom-client';
import { forEachInSteps, inSlices, mapWithSteps, type Steps } from '../background/steps.js';
import { chunksInSteps } from '../background/text.js';

type Labels = Readonly<Record<string, string>>;

/** A counter with a series for each rule, of which there may be tens of thousands. */
export interface RuleCounter {
  readonly name: string;
  readonly help: string;
  series(): Iterable<readonly [labels: Labels, count: number]>;
}

interface RuleCounts {
  readonly name: string;
  readonly help: string;
  /** By the labels as they are written. */
  readonly counts: Map<string, number>;
}

/** One process's metrics, as plain data. */
export interface Scrape {
  readonly small: object[];
  readonly byRule: RuleCounts[];
}

const escaped = (value: string): string => value.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n');

function add(counts: Map<string, number>, labels: string, count: number): void {
  counts.set(labels, (counts.get(labels) ?? 0) + count);
}

function* read({ name, help, series }: RuleCounter): Steps<RuleCounts> {
  const counts = new Map<string, number>();
  yield* forEachInSteps(series(), ([labels, count]) => {
    const written = Object.entries(labels).map(([label, value]) => `${label}="${escaped(value)}"`);
    add(counts, written.join(), count);
  });
  return { name, help, counts };
}

function* linesOf(small: string, byRule: readonly RuleCounts[]): Generator<string> {
  yield small;
  for (const { name, help, counts } of byRule) {
    yield `\n# HELP ${name} ${help}\n# TYPE ${name} counter\n`;
    for (const [labels, count] of counts) yield `${name}{${labels}} ${count}\n`;
  }
}

async function textOf(small: string, byRule: readonly RuleCounts[]): Promise<string> {
  return (await inSlices(chunksInSteps(linesOf(small, byRule)))).join('');
}

/** The metrics of several workers as one text. */
export async function sumScrapes(scrapes: readonly Scrape[]): Promise<string> {
  const [first, ...others] = scrapes as [Scrape, ...Scrape[]];
  const small = await AggregatorRegistry.aggregate(scrapes.map((scrape) => scrape.small)).metrics();
  for (const [index, { counts }] of first.byRule.entries()) {
    for (const { byRule } of others)
      await inSlices(forEachInSteps(byRule[index]!.counts, ([labels, count]) => add(counts, labels, count)));
  }
  return textOf(small, first.byRule);
}

/** prom-client writes all series in one go, which would hold checks up. So those of the rules are written in slices. */
export class SlicedRegistry extends Registry {
  readonly ruleCounters: RuleCounter[] = [];

  override async metrics(): Promise<string> {
    const byRule = await inSlices(mapWithSteps(this.ruleCounters, read));
    return textOf(await super.metrics(), byRule);
  }

  async scrape(): Promise<Scrape> {
    return { small: await this.getMetricsAsJSON(), byRule: await inSlices(mapWithSteps(this.ruleCounters, read)) };
  }
}
