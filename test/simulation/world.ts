import { jsonBody } from '../../src/admin/body.js';
import { NotFound } from '../../src/admin/rules.js';
import { writeTicket } from '../../src/api/ticket.js';
import { compileLimits, hasOnlySlots } from '../../src/policy/limit.js';
import { Runtime } from '../../src/runtime/runtime.js';
import { parseRedisUrl } from '../../src/store/redis/url.js';
import { NEVER, Unavailable } from '../../src/store/store.js';
import { NOON } from '../support/engine.js';
import { type AdminChange, type CheckRecord, DEADLINE_MS, History, type Life, SETTLE_MS } from './history.js';
import { Line, routeThrough } from './relay.js';
import { type Schedule, TRAFFIC_MS } from './schedule.js';
import { type Owner, VirtualTime } from './time.js';
import type { TimedRedis } from './timed-redis.js';

/** Time for the first replicas to count one another. */
const WARM_UP_MS = 1100;
const MAX_REPLICAS = 5;

interface Replica extends Owner, Life {
  line: Line;
  runtime?: Runtime;
  isServing: boolean;
}

const BUDGETS = { unit: { unit: 'tokens' }, countIf: { countIf: { status: 401 } } };

function policyOf({ rules, budget }: Schedule) {
  const app = { match: { path: '/app' }, by: 'user' };
  const budgetFor = (limit) => (hasOnlySlots(limit) ? {} : BUDGETS[budget]);
  return {
    rules: [
      ...rules.map((rule, index) => ({ name: `r${index}`, ...app, ...rule, ...budgetFor(rule.limit) })),
      // Never denies, so it shows how often each client's checks were counted.
      { name: 'audit', ...app, limit: '1000000/hour', ...BUDGETS[budget] },
      { name: 'custom', match: { path: '/custom' }, by: 'user', limit: '1000/hour' },
    ],
  };
}

// `background/steps.ts` remembers a time, so each run starts later than the last.
let nextStart = NOON;

/** Replicas with Weir's real runtime, clients and an operator, around one Redis. */
class World {
  readonly time = new VirtualTime(nextStart);
  readonly lines: Line[] = [];
  readonly history: History;
  readonly #schedule: Schedule;
  readonly #redis: TimedRedis;
  readonly #replicas: Replica[] = [];
  readonly #start = nextStart + WARM_UP_MS;

  constructor(schedule: Schedule, redis: TimedRedis) {
    this.#schedule = schedule;
    this.#redis = redis;
    this.history = new History(schedule, this.#replicas, this.#start);
    nextStart += 60_000;
  }

  async run(): Promise<void> {
    const { replicas, events, clients, adminJobs } = this.#schedule;
    for (let count = 0; count < replicas; count++) this.#join(this.time.now);
    for (const event of events)
      if (event.kind === 'join' && this.#replicas.length < MAX_REPLICAS) this.#join(this.#start + event.atMs);
    for (const event of events) this.#plan(event);
    for (const [index, client] of clients.entries()) this.#startClient(index, client);
    for (const job of adminJobs) this.#startJob(job);

    await this.time.runUntil(this.#start + TRAFFIC_MS + 1000);
    const calm = Math.max(
      ...this.#replicas.flatMap(({ troubles }) => troubles.map(({ to }) => to)),
      ...this.history.changes.map(({ sent }) => sent),
      this.time.now - 200,
    );
    await this.time.runUntil(calm + SETTLE_MS);
    const newcomer = this.#join(this.time.now);
    await this.time.runUntil(this.time.now + 250);
    for (const replica of this.#serving())
      this.#on(replica, this.time.now, () => this.#inspect(replica, replica === newcomer));
    await this.time.runUntil(this.time.now + 50);
    this.history.end = this.time.now;
    // The queue of background work outlives this world, so it must be left empty.
    for (const replica of this.#serving()) this.#on(replica, this.time.now, () => replica.runtime.close());
    await this.time.runUntil(this.time.now + 20);
  }

  #serving(): Replica[] {
    return this.#replicas.filter(({ isServing }) => isServing);
  }

  /** Starts work in a replica, without waiting for it. */
  #on(replica: Replica, due: number, work: () => Promise<unknown>): void {
    this.time.at(due, () => void work().catch((error) => this.history.faults.push(`${error.stack}`)), replica);
  }

  #join(at: number): Replica {
    const index = this.#replicas.length;
    const replica = {
      index,
      joinedAt: at,
      leftAt: Infinity,
      troubles: [],
      stalledUntil: 0,
      isServing: false,
    } as Replica;
    replica.line = new Line(this.time, this.#redis, replica);
    this.#replicas.push(replica);
    this.lines.push(replica.line);
    this.#on(replica, at, async () => {
      const error = (...parts) =>
        `${parts.at(-1)}`.startsWith('Deciding without Redis') ||
        this.history.faults.push(`${parts.at(-1)} ${parts[0].err?.stack}`);
      replica.runtime = new Runtime({
        policy: { value: policyOf(this.#schedule) },
        redis: { target: parseRedisUrl(`redis://line-${index}`), timeoutMs: DEADLINE_MS },
        expectedProcesses: this.#schedule.replicas,
        maxKeys: 10_000,
        log: { debug() {}, info() {}, warn() {}, error },
      });
      await replica.runtime.started;
      replica.isServing = replica.leftAt > this.time.now;
    });
    return replica;
  }

  #plan(event: Schedule['events'][number]): void {
    const { time, history } = this;
    const from = this.#start + event.atMs;
    const to = from + (event.forMs ?? 0);
    const victims =
      event.victim === undefined ? [...this.#replicas] : [this.#replicas[event.victim % this.#replicas.length]];
    const trouble = (begin: (replica: Replica) => unknown) => {
      for (const replica of victims) {
        replica.troubles.push({ ...event, from, to });
        time.at(from, () => void begin(replica));
      }
    };
    const until = (earlier: number) => Math.max(earlier, to);

    if (event.kind === 'cut' || event.kind === 'restart') trouble(({ line }) => line.cut(to));
    if (event.kind === 'pause')
      trouble(({ line }) => Object.assign(line, { requestsHeldUntil: until(line.requestsHeldUntil) }));
    if (event.kind === 'late replies')
      trouble(({ line }) => Object.assign(line, { repliesHeldUntil: until(line.repliesHeldUntil) }));
    if (event.kind === 'slow')
      trouble(({ line }) =>
        Object.assign(line, {
          slow: {
            until: until(line.slow.until),
            byMs: Math.max(event.byMs, line.slow.until > from ? line.slow.byMs : 0),
          },
        }),
      );
    if (event.kind === 'stall')
      trouble((replica) => Object.assign(replica, { stalledUntil: until(replica.stalledUntil) }));
    if (event.kind === 'lost reply') {
      trouble(({ line }) => {
        line.losesNextReply = true;
        time.at(to, () => void Object.assign(line, { losesNextReply: false }));
      });
    }
    if (event.kind === 'restart') {
      let snapshot: string | undefined;
      const hasSnapshot = event.snapshotAgeMs !== undefined;
      if (hasSnapshot)
        time.inRedisAt(from - event.snapshotAgeMs, async () => {
          snapshot = await this.#redis.snapshot();
        });
      time.at(from, () => time.inRedisAt(from, () => this.#redis.restart(snapshot)));
      history.restarts.push({ at: from, hasSnapshot });
    }
    if (event.kind === 'reload')
      for (const replica of victims) this.#on(replica, from, async () => replica.isServing && replica.runtime.reload());
    if (event.kind === 'leave' || event.kind === 'crash') this.#planExit(victims[0], from, event.kind === 'crash');
  }

  /** The first replica stays, so that there is always one. */
  #planExit(replica: Replica, at: number, crashes: boolean): void {
    if (replica.index === 0 || replica.leftAt < Infinity || at <= replica.joinedAt) return;
    replica.leftAt = at;
    this.time.at(at, () => {
      replica.isServing = false;
      if (crashes) replica.line.cut(Infinity);
    });
    this.#on(replica, at + 2 * DEADLINE_MS, () => replica.runtime.close());
  }

  /** As a gateway would, it passes over replicas that are stalled or gone. */
  #pick(wanted: number): Replica | undefined {
    const all = this.#replicas;
    const inTurn = all.map((_, step) => all[(wanted + step) % all.length]);
    return inTurn.find(({ isServing, stalledUntil }) => isServing && stalledUntil <= this.time.now);
  }

  #startClient(index: number, client: Schedule['clients'][number]): void {
    const { time } = this;
    const { cost, pace, pinnedTo } = client;
    const [{ count, size, periodMs, id }] = compileLimits(this.#schedule.rules[0].limit);
    const roundMs = id.startsWith('c') ? client.reportAfterMs + 10 : periodMs + 1;
    const aRound = Math.max(1, Math.floor(Math.min(count, size) / cost));
    const [atOnce, gapMs] = {
      even: [1, roundMs / aRound],
      bursts: [Math.min(aRound, 12), roundMs],
      greedy: [2, 130],
      obeying: [1, 70],
    }[pace];
    let sent = 0;

    const sendAt = (due: number) =>
      due < this.#start + TRAFFIC_MS &&
      time.at(due, () => {
        const next = time.now + Math.ceil(Math.min(Math.max(gapMs, 25 * atOnce), 1500));
        const obey = ({ decision: { top, allowed } }: CheckRecord) =>
          sendAt(time.now + (allowed || top.retryMs === NEVER ? gapMs : top.retryMs));
        const replicas = Array.from({ length: atOnce }, () => this.#pick(pinnedTo ?? sent++)).filter(Boolean);
        for (const replica of replicas)
          this.#on(replica, time.now, () =>
            this.#check(replica, index).then((record) => pace === 'obeying' && obey(record)),
          );
        if (pace !== 'obeying' || replicas.length === 0) sendAt(next);
      });
    sendAt(this.#start + client.startMs);
  }

  async #check(replica: Replica, client: number): Promise<CheckRecord> {
    const { time, history } = this;
    const { budget, clients } = this.#schedule;
    const { cost, used, reportAfterMs, reportsTo } = clients[client];
    const realCost = { unit: used, countIf: used && cost }[budget] ?? cost;
    const inTokens = (tokens: number) => (budget === 'unit' ? { tokens } : undefined);
    const record = { client, replica, cost, realCost, sent: time.now, reports: [] } as CheckRecord;
    history.checks.push(record);
    record.decision = await replica.runtime.checks.check(
      {
        user: `c${client}`,
        path: '/app',
        cost,
        costs: inTokens(cost),
      },
      this.#schedule.callerTimeoutMs,
    );
    record.answered = time.now;
    record.processes = replica.runtime.admin.status().store.processes;

    const ticket = writeTicket(record.decision.ticket);
    const report = (step: number) => {
      const taker = this.#pick(replica.index + step) ?? this.#replicas[0];
      this.#on(taker, time.now, async () => {
        const made: CheckRecord['reports'][number] = { replica: taker, at: time.now };
        record.reports.push(made);
        await taker.runtime.checks.report({ ticket, status: used ? 401 : 200, costs: inTokens(used) });
        made.answered = time.now;
      });
    };
    if (ticket)
      for (const step of { same: [0], next: [1], both: [1, 0] }[reportsTo])
        time.at(time.now + reportAfterMs, () => report(step));
    return record;
  }

  #startJob({ atMs, everyMs, replica: wanted, changes }: Schedule['adminJobs'][number]): void {
    const { time, history } = this;
    const make = async (replica: Replica, { of, name, value }) => {
      const { rules, subjects } = replica.runtime.admin;
      const change: AdminChange = { key: `${of} ${name}`, value, replica, sent: time.now };
      history.changes.push(change);
      const body = (more = {}) => jsonBody(JSON.stringify({ limit: `${value}/hour`, ...more }));
      const caller = subjects.callerOf('user', `u${name}`);
      const calls = {
        rule: () => (value ? rules.put(`x${name}`, body({ match: { path: `/x${name}` } })) : rules.delete(`x${name}`)),
        user: () => (value ? subjects.set(caller, 'limit', body()) : subjects.unset(caller, 'limit')),
      };
      try {
        await calls[of]();
        change.acknowledged = time.now;
      } catch (error) {
        if (!(error instanceof NotFound || error instanceof Unavailable)) throw error;
      }
    };
    for (const [index, change] of changes.entries()) {
      time.at(this.#start + Math.min(atMs + index * everyMs, TRAFFIC_MS + index), () => {
        const replica = this.#pick(wanted);
        if (replica) this.#on(replica, time.now, () => make(replica, change));
      });
    }
  }

  /** Asks what is in force and what has been counted. */
  async #inspect(replica: Replica, readsCounters: boolean): Promise<void> {
    const { history } = this;
    const ask = (input) => replica.runtime.checks.check({ ...input, cost: 0, dryRun: true });
    const inForce = [...new Set(history.changes.map(({ key }) => key))].map(async (key) => {
      const [of, name] = key.split(' ');
      const limit = (await ask(of === 'rule' ? { path: `/x${name}` } : { user: `u${name}`, path: '/custom' })).top
        ?.limit;
      history.inForce.push({ replica, key, value: limit === 1000 ? undefined : limit });
    });
    const counters = (readsCounters ? this.#schedule.clients : []).map(async (_, client) => {
      const { subjects } = replica.runtime.admin;
      history.lastLooks[client] = await subjects.view(subjects.callerOf('user', `c${client}`));
    });
    await Promise.all([...inForce, ...counters]);
  }
}

/** Runs a schedule from an empty Redis, and gives all that clients and operators saw. */
export async function simulate(schedule: Schedule, redis: TimedRedis): Promise<History> {
  await redis.restart();
  const world = new World(schedule, redis);
  const undo = [world.time.install(), routeThrough(world.lines)];
  try {
    await world.run();
    return world.history;
  } finally {
    for (const step of undo) step();
  }
}
