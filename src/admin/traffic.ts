import { forEachInSteps, inSlices } from '../background/steps.js';
import type { EngineObserver, Ruling } from '../engine/observer.js';
import type { RuleClaim } from '../policy/policy.js';
import { callerIn } from '../policy/subject.js';
import { type Counts, highest, type Tallies } from './tallies.js';
import type { LimitedView, Series, TrafficView } from './views.js';

const STEP_MS = 5000;
const MINUTE_MS = 60_000;
const FLUSH_MS = 1000;
/** Whoever is limited most is among the first thousand of a second. */
const MAX_SUBJECTS = 1000;
const SUBJECTS_SHOWN = 50;
const ALL_RULES = '';

const SERIES: Record<Ruling, keyof Series> = { allowed: 'allowed', denied: 'denied', shadow_denied: 'shadowDenied' };

function stepsBetween(from: number, to: number, stepMs: number): number[] {
  const first = Math.floor(from / stepMs);
  return Array.from({ length: Math.floor(to / stepMs) - first + 1 }, (_, index) => (first + index) * stepMs);
}

function toLimited([name, denied]: Counts[number]): LimitedView {
  const [ruling, rule, subject, domain] = JSON.parse(name) as [Ruling, string, string, string?];
  const lookup = domain === undefined ? callerIn(subject) : undefined;
  return { rule, subject, denied, shadow: ruling === 'shadow_denied', lookup, domain };
}

/** Recent traffic by rule, and who was denied, for the dashboard. What cannot be stored in an outage is dropped. */
export class Traffic implements EngineObserver {
  readonly #tallies: Tallies;
  readonly #timer = setInterval(() => this.flush(), FLUSH_MS).unref();
  #byRule = new Map<string, Record<Ruling, number>>();
  #denials = new Map<string, number>();

  constructor(tallies: Tallies) {
    this.#tallies = tallies;
  }

  ruled({ rule, subject }: RuleClaim, ruling: Ruling): void {
    this.#count(rule.name, ruling);
    if (ruling === 'allowed') return;
    if (ruling === 'shadow_denied') this.#count(ALL_RULES, ruling);
    const name = JSON.stringify([ruling, rule.name, subject].concat(rule.domain ?? []));
    const count = this.#denials.get(name);
    if (count || this.#denials.size < MAX_SUBJECTS) this.#denials.set(name, (count ?? 0) + 1);
  }

  checked({ allowed }: { allowed: boolean }): void {
    this.#count(ALL_RULES, allowed ? 'allowed' : 'denied');
  }

  async flush(now: number = Date.now()): Promise<void> {
    if (this.#byRule.size === 0) return;
    const counts = [...this.#byRule].flatMap(([rule, tally]) =>
      Object.entries(tally).flatMap(([ruling, count]): Counts => (count ? [[`${ruling} ${rule}`, count]] : [])),
    );
    const denials = highest(this.#denials, SUBJECTS_SHOWN);
    this.#byRule = new Map();
    this.#denials = new Map();
    const tallies = {
      [`rules:${now - (now % STEP_MS)}`]: highest(counts),
      [`denials:${now - (now % MINUTE_MS)}`]: denials,
    };
    await this.#tallies.add(tallies).catch(() => {});
  }

  async view(seconds: number, now: number = Date.now()): Promise<TrafficView> {
    const times = stepsBetween(now - seconds * 1000 + STEP_MS, now, STEP_MS);
    const [steps, minutes] = await Promise.all([
      this.#tallies.read(times.map((time) => `rules:${time}`)),
      this.#tallies.read(stepsBetween(times[0]!, now, MINUTE_MS).map((time) => `denials:${time}`)),
    ]);

    const zeros = (): Series => ({
      allowed: times.map(() => 0),
      denied: times.map(() => 0),
      shadowDenied: times.map(() => 0),
    });
    const total = zeros();
    const rules = new Map<string, Series>();
    const addStep = (counts: Counts, step: number): void => {
      for (const [name, count] of counts) {
        const rule = name.slice(name.indexOf(' ') + 1);
        const series = rule === ALL_RULES ? total : (rules.get(rule) ?? rules.set(rule, zeros()).get(rule)!);
        series[SERIES[name.split(' ')[0] as Ruling]][step] = count;
      }
    };
    await inSlices(forEachInSteps(steps, addStep));
    const denials = new Map<string, number>();
    for (const [name, count] of minutes.flat()) denials.set(name, (denials.get(name) ?? 0) + count);
    return {
      stepMs: STEP_MS,
      times,
      total,
      rules: Object.fromEntries(rules),
      limited: highest(denials, SUBJECTS_SHOWN).map(toLimited),
    };
  }

  close(): Promise<void> {
    clearInterval(this.#timer);
    return this.flush();
  }

  #count(rule: string, ruling: Ruling): void {
    let tally = this.#byRule.get(rule);
    if (!tally) {
      tally = { allowed: 0, denied: 0, shadow_denied: 0 };
      this.#byRule.set(rule, tally);
    }
    tally[ruling]++;
  }
}
