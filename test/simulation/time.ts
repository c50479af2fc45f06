import { vi } from 'vitest';
import * as steps from '../../src/background/steps.js';

const realImmediate = setImmediate;
const drainPromises = () => new Promise((resolve) => realImmediate(resolve));

/** A process. While it is stalled, its timers and its sockets wait. */
export interface Owner {
  stalledUntil: number;
}

interface Task {
  due: number;
  everyMs?: number;
  phase: 'redis' | 'timers' | 'io';
  owner: Owner | undefined;
  run(): unknown;
}

/** Stands in for the clock and the event loop's timers, so that seconds pass in no time and a seed always runs alike. */
export class VirtualTime {
  now: number;
  #owner: Owner | undefined;
  readonly #tasks = new Set<Task>();
  #immediates: (() => unknown)[] = [];

  constructor(start: number) {
    this.now = start;
  }

  /** Gives a function that puts the real ones back. */
  install(): () => void {
    const timer =
      (repeats: boolean) =>
      (run, ms = 1) => {
        const delayMs = Math.max(1, Math.ceil(ms));
        const task = this.#add({
          due: this.now + delayMs,
          everyMs: repeats ? delayMs : undefined,
          phase: 'timers',
          owner: this.#owner,
          run,
        });
        return Object.assign(task, { unref: () => task, ref: () => task });
      };
    const clear = (task) => this.#tasks.delete(task);
    const replaced = [
      [globalThis, { setTimeout: timer(false), setInterval: timer(true), clearTimeout: clear, clearInterval: clear }],
      [globalThis, { setImmediate: (run) => this.#immediates.push(this.#ownedBy(this.#owner, run)) }],
      [Date, { now: () => this.now }],
      [performance, { now: () => this.now - ORIGIN, eventLoopUtilization: () => ({ idle: this.now }) }],
    ] as const;
    const originals = replaced.map(
      ([target, fakes]) => [target, Object.fromEntries(Object.keys(fakes).map((key) => [key, target[key]]))] as const,
    );
    for (const [target, fakes] of replaced) Object.assign(target, fakes);
    const { inSlices } = steps;
    // All replicas here share one queue of background work, so what follows a turn in it would run as another replica.
    const slices = vi.spyOn(steps, 'inSlices').mockImplementation((work) => {
      const owner = this.#owner;
      return inSlices(work).finally(() => {
        this.#owner = owner;
      });
    });
    return () => {
      slices.mockRestore();
      for (const [target, reals] of originals) Object.assign(target, reals);
    };
  }

  /** As something that arrives from outside. */
  at(due: number, run: () => unknown, owner?: Owner): void {
    this.#add({ due, phase: 'io', owner, run });
  }

  /** For a call to the real Redis: the clock stands still until it is answered. */
  inRedisAt(due: number, call: () => Promise<unknown>): void {
    this.#add({ due, phase: 'redis', owner: undefined, run: call });
  }

  /** Turns as Node's loop does: due timers, then sockets, then immediates. */
  async runUntil(end: number): Promise<void> {
    for (;;) {
      // Together, so that they share one round trip.
      const calls = this.#due('redis');
      if (calls.length > 0) await Promise.all(calls.map((task) => this.#tasks.delete(task) && task.run()));
      for (const phase of ['timers', 'io'] as const) for (const task of this.#due(phase)) await this.#run(task);
      for (const immediate of this.#immediates.splice(0)) {
        immediate();
        await drainPromises();
      }
      if (this.#immediates.length > 0) continue;
      let next = Infinity;
      for (const task of this.#tasks) next = Math.min(next, dueOf(task));
      this.now = Math.max(this.now, Math.min(next, end));
      if (next > end) return;
    }
  }

  #due(phase: Task['phase']): Task[] {
    const due = [];
    for (const task of this.#tasks) if (task.phase === phase && dueOf(task) <= this.now) due.push(task);
    return due.sort((a, b) => a.due - b.due);
  }

  #add(task: Task): Task {
    this.#tasks.add(task);
    return task;
  }

  #ownedBy(owner: Owner | undefined, run: () => unknown) {
    return () => {
      this.#owner = owner;
      return run();
    };
  }

  async #run(task: Task): Promise<void> {
    if (!this.#tasks.has(task) || dueOf(task) > this.now) return;
    if (task.everyMs) task.due = this.now + task.everyMs;
    else this.#tasks.delete(task);
    this.#ownedBy(task.owner, task.run)();
    await drainPromises();
  }
}

const ORIGIN = Date.UTC(2031, 0, 1);
const dueOf = ({ due, owner }: Task) => Math.max(due, owner?.stalledUntil ?? 0);
