import { randomUUID } from 'node:crypto';
import type { LoadVerdict, Outcome, Protector, Serial, Ticket } from '../engine/protector.js';
import { extended } from '../extended.js';
import { firstMatch } from '../policy/match.js';
import type { Policy, RuleClaim } from '../policy/policy.js';
import type { ProtectedService } from '../policy/protection.js';
import { InvalidInput, type Request } from '../request/request.js';
import { type Clock, Unavailable } from '../store/store.js';
import type { Log } from '../telemetry/log.js';
import type { Board, News, Post, ProcessSummary } from './board.js';
import { Guard } from './guard.js';
import { toOldReport } from './old-replicas.js';
import { Repeats } from './repeats.js';
import { entryIn, Signals } from './signals.js';

export const EXCHANGE_MS = 50;
/** Keeps an exchange short, here and in Redis. More services take turns. */
const MOST_SERVICES_AT_ONCE = 20;
/** For signals. */
const REPORT_MS = 500;

const steadyClock: Clock = () => performance.timeOrigin + performance.now();

function claimOf({ name, shadow }: ProtectedService): RuleClaim {
  const rule = { name, status: 503, error: 'overloaded', message: 'The service is overloaded' };
  return { rule, subject: `@${name}`, stem: '', terms: { limits: [], shadow, onStoreFailure: 'local' }, cost: 0 };
}

/** Signals and load control in one process. It meets the others on a board. */
export class Protection implements Protector {
  readonly #id = randomUUID().slice(0, 13);
  readonly #board: Board | undefined;
  readonly #log: Log;
  readonly #clock: Clock;
  readonly #signals = new Signals();
  readonly #repeats: Repeats;
  readonly #guards = new Map<string, Guard>();
  /** From the replicas of version 0.1, if there are any. */
  #oldReports: ProcessSummary[] = [];
  #reportedAt = 0;
  #isExchanging = false;
  /** On the board, when it last answered. */
  #processes = 1;

  constructor(board: Board | undefined, log: Log, clock: Clock = steadyClock) {
    this.#board = board;
    this.#log = log;
    this.#clock = clock;
    this.#repeats = new Repeats(board);
  }

  isRaised(signal: string): boolean {
    return this.#signals.isRaised(signal);
  }

  standingOf(service: string): Pick<Guard, 'share' | 'state'> {
    return this.#guards.get(service) ?? { share: 1, state: 'open' };
  }

  tighten(claim: RuleClaim): RuleClaim {
    const { signal } = claim.rule;
    const terms = signal && this.#signals.tighten(claim.terms, signal);
    return terms ? { ...claim, terms } : claim;
  }

  admit({ services, exempt }: Policy, request: Request, maxDelayMs: number, dryRun: boolean): LoadVerdict | undefined {
    const service = services.find(({ matches }) => firstMatch(matches, request));
    if (!service || firstMatch(exempt, request)) return undefined;
    const classIndex = service.classes.findIndex(({ matches }) => firstMatch(matches, request));
    const delayMs = this.#guard(service).enter(service, classIndex, this.#clock(), maxDelayMs, dryRun);
    return {
      service: service.name,
      claim: claimOf(service),
      shed: delayMs === undefined,
      delayMs: service.shadow ? 0 : (delayMs ?? 0),
    };
  }

  nextSerial(): Serial {
    return this.#repeats.nextSerial();
  }

  async observe({ signals, services }: Policy, ticket: Ticket, outcome: Outcome): Promise<void> {
    if (outcome.status === undefined && outcome.latencyMs === undefined) return;
    if (outcome.mayRepeat && ticket.serial && (await this.#repeats.isRepeat(ticket.serial))) return;
    const service = services.find(({ name }) => name === ticket.service);
    if (service) this.#guard(service).observe(service, outcome);
    // A client that hung up got neither an answer nor an error.
    for (const signal of outcome.hasHungUp ? [] : signals)
      if (ticket.signals?.includes(signal.name)) this.#signals.observe(signal, outcome, this.#clock());
  }

  pushGauge({ services }: Policy, name: string, value: number): void {
    const watching = services.filter(({ gauges }) => gauges.has(name));
    if (watching.length === 0) throw new InvalidInput('name: no service of the policy has this gauge');
    for (const service of watching) this.#guard(service).push(name, value, this.#clock());
  }

  /** Posts what has happened here, and acts on what has happened everywhere. */
  async exchange(policy: Policy): Promise<void> {
    if (this.#isExchanging) return;
    const names = new Set(policy.services.map(({ name }) => name));
    for (const name of this.#guards.keys()) if (!names.has(name)) this.#guards.delete(name);
    if (policy.signals.length + policy.services.length === 0) return;
    this.#isExchanging = true;
    try {
      const post = this.#post(policy);
      const isWorthPosting = post.report !== undefined || post.services.size > 0;
      const news = await (isWorthPosting ? this.#board : undefined)?.exchange(post).catch((error) => {
        if (error instanceof Unavailable) return undefined;
        throw error;
      });
      this.#act(policy, post, news);
    } finally {
      this.#isExchanging = false;
    }
  }

  #post({ signals, services }: Policy): Post {
    const now = this.#clock();
    const hasOldPeers = this.#oldReports.length > 0;
    const isReportDue = now - this.#reportedAt >= (hasOldPeers ? 2 * EXCHANGE_MS : REPORT_MS);
    const due = services
      .map((service) => ({ service, overdueMs: this.#guard(service).overdueMs(now) }))
      .filter(({ overdueMs }) => overdueMs >= 0)
      .sort((one, other) => other.overdueMs - one.overdueMs)
      .slice(0, MOST_SERVICES_AT_ONCE);
    const posts = new Map(due.map(({ service }) => [service.name, this.#guard(service).takePost()]));
    const post = { id: this.#id, services: posts, raisedMs: this.#signals.raisedMs(now) };
    if (!isReportDue) return post;
    this.#reportedAt = now;
    const forOldPeers = [...(hasOldPeers ? this.#guards : [])].map(([name, guard]) => [
      name,
      toOldReport(guard.own, guard.gauges, now),
    ]);
    return extended(post, {
      report: { format: 2, signals: this.#signals.counts(signals, now), services: Object.fromEntries(forOldPeers) },
    });
  }

  /** There is no news without Redis. */
  #act({ signals, services }: Policy, post: Post, news: News | undefined): void {
    const now = this.#clock();
    if (post.report) {
      const { reports = [], raisedMs = {} } = news?.others ?? {};
      if (news) this.#processes = reports.length + 1;
      this.#oldReports = reports.filter(({ format }) => format === undefined);
      this.#signals.update(
        signals,
        [post.report, ...reports].map((report) => report.signals),
        raisedMs,
        now,
      );
    }
    for (const service of services) {
      const posted = post.services.get(service.name);
      const heard = news?.services.get(service.name);
      const old = this.#oldReports.flatMap((report) => entryIn(report.services, service.name) ?? []);
      if (posted && heard) this.#guard(service).hear(service, posted, heard, old, now);
      else if (posted) this.#guard(service).goOnAlone(service, posted, this.#board !== undefined, this.#processes, now);
    }
  }

  #guard({ name }: ProtectedService): Guard {
    return this.#guards.get(name) ?? this.#guards.set(name, new Guard(this.#log, this.#clock())).get(name)!;
  }
}
