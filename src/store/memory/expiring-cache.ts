import { type Place, Queue } from '../../background/queue.js';
import type { Clock } from '../store.js';

const MIN_SWEEP_INTERVAL = 10_000;

interface Entry<Value> {
  readonly key: string;
  value: Value;
  expires: number;
  weight: number;
}

/**
 * Past its cap it forgets the least recently used. A value may still be read after it has expired.
 * With lru-cache in its place, a check in memory costs half as much again.
 */
export class ExpiringCache<Value> {
  readonly #clock: Clock;
  readonly #maxWeight: number;
  readonly #weightOf: (value: Value) => number;
  readonly #places = new Map<string, Place<Entry<Value>>>();
  /** The least recently used first. */
  readonly #order = new Queue<Entry<Value>>();
  #weight = 0;
  #writesUntilSweep = MIN_SWEEP_INTERVAL;

  constructor(clock: Clock, maxWeight: number, weightOf: (value: Value) => number) {
    this.#clock = clock;
    this.#maxWeight = maxWeight;
    this.#weightOf = weightOf;
  }

  get size(): number {
    return this.#places.size;
  }

  keys(): Iterable<string> {
    return this.#places.keys();
  }

  get(key: string): Value | undefined {
    return this.#use(key)?.value;
  }

  set(key: string, value: Value, expires: number): void {
    const weight = this.#weightOf(value);
    const entry = this.#use(key);
    this.#weight += weight - (entry?.weight ?? 0);
    if (entry) {
      entry.value = value;
      entry.expires = expires;
      entry.weight = weight;
    } else this.#places.set(key, this.#order.push({ key, value, expires, weight }));
    while (this.#weight > this.#maxWeight) this.#drop(this.#places.get(this.#order.first!.key)!);
    if (--this.#writesUntilSweep === 0) this.#sweep(this.#clock());
  }

  #use(key: string): Entry<Value> | undefined {
    const place = this.#places.get(key);
    if (place) this.#order.moveToEnd(place);
    return place?.item;
  }

  #drop(place: Place<Entry<Value>>): void {
    place.leave();
    this.#places.delete(place.item.key);
    this.#weight -= place.item.weight;
  }

  /** Drops what has expired, so that it never pushes out live values. Its cost is spread over as many writes. */
  #sweep(now: number): void {
    for (const place of this.#places.values()) if (place.item.expires <= now) this.#drop(place);
    this.#writesUntilSweep = Math.max(MIN_SWEEP_INTERVAL, this.size >> 1);
  }
}
