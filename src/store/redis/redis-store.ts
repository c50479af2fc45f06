import type { Check, Clock, Store, Verdict } from '../store.js';
import { Batch } from './batch.js';
import { Lane } from './lane.js';
import type { RedisLink } from './link.js';
import type { RedisNode } from './node.js';
import type { Group } from './servers.js';

interface OpenBatch {
  readonly batch: Batch;
  readonly lane: Lane;
}

/** Counters in Redis. Checks that arrive in one turn of the event loop share a round trip. Each must keep to one group. */
export class RedisStore implements Store {
  readonly #link: RedisLink;
  readonly #clock: Clock | undefined;
  /** Still filling, by group. */
  #batches = new Map<Group, OpenBatch>();
  readonly #lanes = new WeakMap<object, Lane>();
  /** They have verdicts to deliver. */
  readonly #answered: Lane[] = [];
  #isEndDue = false;

  /** Without a clock, the time is Redis's. */
  constructor(link: RedisLink, clock?: Clock) {
    this.#link = link;
    this.#clock = clock;
  }

  /** True too while a lost server's last verdicts are on their way. A check then fails after them, so the fallback has heard them. */
  reaches(stem: string): boolean {
    const node = this.#link.servers.ownerOf(stem);
    return node !== undefined && (node.available || this.#lanes.get(node)?.hasVerdicts === true);
  }

  get timeoutMs(): number {
    return this.#link.timeoutMs;
  }

  get reachesAny(): boolean {
    return this.#link.servers.masters.some(({ available }) => available);
  }

  decide(check: Check): Promise<Verdict> {
    const { stem } = check.claims[0]!;
    const group = this.#link.servers.groupOf(stem);
    let open = this.#batches.get(group);
    if (!open) {
      this.#planEndOfTurn();
      const lane = this.#laneFor(stem);
      open = { batch: new Batch(this.#link.prefix, lane.now), lane };
      this.#batches.set(group, open);
    }
    const verdict = open.batch.add(check);
    if (open.batch.isDue) {
      this.#batches.delete(group);
      open.lane.add(open.batch);
      open.lane.flush();
    }
    return verdict;
  }

  #laneFor(stem: string): Lane {
    const node = this.#link.servers.ownerOf(stem);
    const owner = node ?? this.#link;
    return this.#lanes.get(owner) ?? this.#addLane(owner, node);
  }

  #addLane(owner: object, node: RedisNode | undefined): Lane {
    const lane: Lane = new Lane(this.#link, node, this.#clock, () => {
      this.#answered.push(lane);
      this.#planEndOfTurn();
    });
    this.#lanes.set(owner, lane);
    return lane;
  }

  #planEndOfTurn(): void {
    if (!this.#isEndDue) setImmediate(this.#endTurn);
    this.#isEndDue = true;
  }

  /** Sends before it delivers, so that Redis works while the callers are answered. Otherwise the two take turns. */
  readonly #endTurn = (): void => {
    this.#isEndDue = false;
    this.#sendAll();
    for (const lane of this.#answered.splice(0)) lane.deliver();
  };

  #sendAll(): void {
    const open = [...this.#batches.values()];
    // A new Map each turn, even if this one is empty. Once dropped or cleared, one that has reached the old generation would
    // take its batches there too.
    this.#batches = new Map();
    for (const { batch, lane } of open) lane.add(batch);
    for (const { lane } of open) lane.flush();
  }
}
