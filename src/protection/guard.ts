import type { Outcome } from '../engine/protector.js';
import type { ProtectedService } from '../policy/protection.js';
import type { Log } from '../telemetry/log.js';
import type { ServiceNews, ServicePost } from './board.js';
import { Gate } from './gate.js';
import { difference, type Load, LoadHistory, noLoad, type Reach, sum } from './history.js';
import { type Gauges, LoadControl } from './load-control.js';
import { loadInOldReports, type OldLoadReport } from './old-replicas.js';
import { setpointOf } from './setpoint.js';

/** nginx's status for a client that closed its connection, which a report may use too. */
const HUNG_UP = 499;
/** Times the setpoint. A client may hold a request open for minutes, and then leave. */
const LONGEST_HANG_UP = 10;
const [BUSY_EVENTS, CALM_STEP_MS] = [3, 500];
/** A report that comes later still is that of a long reply, which says nothing of the queue. */
const MOST_LAG_MS = 1200;
/** A process's part of the load follows each second, but the part that it keeps through an outage must be less of a chance. */
const [OWN_PART, LASTING_PART] = [{ ms: 1000 }, { ms: 10_000 }];
/** Of a request. An idle process keeps a part, for the first request that reaches it. */
const SLIVER = 0.1;
/** Until more than this many requests show otherwise, a process takes the load to be spread evenly. */
const EVEN_REQUESTS = 30;
/** An older memo's capacity is from processes that are gone. */
const FRESH_MEMO_MS = 2000;

/** One service in one process: counts its load, adds that of the others, and applies this process's part of the ceiling. */
export class Guard {
  readonly own: LoadHistory;
  readonly gauges: Gauges = new Map();
  readonly #all: LoadHistory;
  readonly #gate = new Gate();
  readonly #control: LoadControl;
  readonly #log: Log;
  #unposted = noLoad();
  #unpostedGauges: Record<string, number> = {};
  /** The board's totals at the last exchange, unless that failed. */
  #totals: ServiceNews['totals'] | undefined;
  #hasHeard = false;
  #steppedAt = 0;
  #warning: string | undefined;
  /** Of all that is offered, the part that comes here. */
  #ownPart = 1;

  constructor(log: Log, now: number) {
    this.own = new LoadHistory(now);
    this.#all = new LoadHistory(now);
    this.#control = new LoadControl(now);
    this.#log = log;
  }

  /** Of what is offered, the part that is admitted. */
  get share(): number {
    const { capacity, ceiling } = this.#control;
    return Math.min(1, (capacity ?? ceiling) / this.#all.span(OWN_PART).rateOf('offered'));
  }

  get state(): LoadControl['state']['name'] {
    return this.#control.state.name;
  }

  /** How long it has been due for an exchange, which is negative if it is not. A calm service with little load can wait. */
  overdueMs(now: number): number {
    const isBusy = this.#control.ceiling < Infinity || this.#unposted.offered + this.#unposted.outcomes >= BUSY_EVENTS;
    return now - this.#steppedAt - (isBusy ? 0 : CALM_STEP_MS);
  }

  /** The wait, or nothing if the request is shed. */
  enter(
    service: ProtectedService,
    classIndex: number,
    now: number,
    maxDelayMs: number,
    dryRun: boolean,
  ): number | undefined {
    const delayMs = this.#gate.enter(classIndex, now, Math.min(service.maxWaitMs, maxDelayMs), dryRun);
    if (dryRun) return delayMs;
    this.#unposted.offered++;
    if (delayMs !== undefined || service.shadow) this.#unposted.admitted++;
    return delayMs;
  }

  observe(
    service: ProtectedService,
    { status = 200, latencyMs, hasHungUp = status === HUNG_UP, sinceCheckMs = 0 }: Outcome,
  ): void {
    const setpointMs = hasHungUp ? setpointOf(service, this.#control.usual).latencyMs : Infinity;
    // Leaving early says nothing of the backend.
    if (setpointMs < Infinity && (latencyMs ?? 0) <= setpointMs) return;
    const load = this.#unposted;
    load.outcomes++;
    if (hasHungUp || status === 503 || status === 504) load.failed++;
    // A quick failure would make a sick backend look fast.
    const isTelling = hasHungUp ? setpointMs < Infinity : status < 500 || status === 504;
    if (latencyMs === undefined || !isTelling) return;
    const sampleMs = Math.min(latencyMs, LONGEST_HANG_UP * setpointMs);
    load.samples++;
    load.latency += sampleMs;
    load.latencySquares += sampleMs ** 2;
    load.lag += Math.min(MOST_LAG_MS, Math.max(0, sinceCheckMs - latencyMs));
  }

  push(gauge: string, value: number, now: number): void {
    this.gauges.set(gauge, { value, time: now });
    this.#unpostedGauges[gauge] = value;
  }

  /** What has happened here since the last call. */
  takePost(): ServicePost {
    const post = {
      load: this.#unposted,
      gauges: this.#unpostedGauges,
      memo: this.#hasHeard ? this.#control.memo : undefined,
    };
    [this.#unposted, this.#unpostedGauges] = [noLoad(), {}];
    return post;
  }

  hear(
    service: ProtectedService,
    { load }: ServicePost,
    news: ServiceNews,
    old: readonly OldLoadReport[],
    now: number,
  ): void {
    const { totals, memo } = news;
    const besides = loadInOldReports(old, Math.min(1, (now - this.#steppedAt) / 1000));
    const freshestLast = [news, ...old]
      .flatMap(({ gauges }) => Object.entries(gauges))
      .sort(([, a], [, b]) => b[1] - a[1]);
    const isSameCount = this.#totals?.since === totals.since && totals.load.offered >= this.#totals.load.offered;
    const all = isSameCount ? sum(difference(totals.load, this.#totals!.load), besides) : this.#guessAll(load);
    this.#totals = totals;
    for (const [name, [value, ageMs]] of freshestLast) this.gauges.set(name, { value, time: now - ageMs });
    if (memo) this.#control.heed(memo.ageMs < FRESH_MEMO_MS ? memo : { usual: memo.usual }, !this.#hasHeard, now);
    this.#hasHeard = true;
    this.#step(service, load, all, false, now);
  }

  /** `isCutOff` if there is a board, and it is out of reach. `processes` were on it last, this one included. */
  goOnAlone(service: ProtectedService, { load }: ServicePost, isCutOff: boolean, processes: number, now: number): void {
    if (this.#totals) this.#ownPart = this.#ownPartOver(LASTING_PART, EVEN_REQUESTS / processes, EVEN_REQUESTS);
    this.#totals = undefined;
    this.#step(service, load, this.#guessAll(load), isCutOff, now);
  }

  /** As if the others went on doing what this process does. Outcomes may come to any process, so they stay as they are. */
  #guessAll(own: Load): Load {
    return { ...own, offered: own.offered / this.#ownPart, admitted: own.admitted / this.#ownPart };
  }

  /** As if so many more requests had come, here and in all. */
  #ownPartOver(reach: Reach, moreHere: number, moreInAll: number): number {
    const offeredIn = (history: LoadHistory): number => history.span(reach).load.offered;
    return Math.min(1, (offeredIn(this.own) + moreHere) / (offeredIn(this.#all) + moreInAll));
  }

  #step(service: ProtectedService, own: Load, all: Load, isCutOff: boolean, now: number): void {
    this.#steppedAt = now;
    this.own.add(now, own);
    this.#all.add(now, all);
    if (!isCutOff) this.#ownPart = this.#ownPartOver(OWN_PART, SLIVER, SLIVER);

    const floor = this.#control.update(service, this.#all, this.gauges, isCutOff, now);
    this.#gate.share(service, this.#control.ceiling * this.#ownPart, now);

    const { name } = service;
    if (floor)
      this.#log.warn(
        { service: name, ...floor },
        'Shedding did not help the backend, so load control takes this as its usual',
      );
    this.#warnIfBlind(name);
  }

  #warnIfBlind(service: string): void {
    const admits = this.#control.ceiling < Infinity ? 'a fixed rate' : 'everything';
    const warning = this.state === 'blind' ? `Load control hears no outcomes, so it admits ${admits}` : undefined;
    if (warning && warning !== this.#warning) this.#log.warn({ service }, warning);
    this.#warning = warning;
  }
}
