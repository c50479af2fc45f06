import { Agent, get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';

/** Subscribers ask this often a second, or for all of a smaller load. The rest are guests. */
const SUBSCRIBERS = 15;

export interface Visit {
  /** Since the client began. */
  readonly sentMs: number;
  readonly isSubscriber: boolean;
  end: 'served' | 'shed' | 'gave up';
  latencyMs: number;
}

/** Sends requests at random moments, whatever comes back. */
export class Client {
  readonly visits: Visit[] = [];
  readonly #agent = new Agent({ keepAlive: true });
  readonly #started = performance.now();
  readonly #underWay: Promise<unknown>[] = [];
  readonly #port: number;
  readonly #patienceMs: number;

  constructor(port: number, patienceMs: number) {
    this.#port = port;
    this.#patienceMs = patienceMs;
  }

  get nowMs(): number {
    return performance.now() - this.#started;
  }

  async offer(perSecond: number, seconds: number): Promise<void> {
    const endMs = this.nowMs + 1000 * seconds;
    const gapMs = (): number => (-1000 * Math.log(Math.random())) / perSecond;
    for (let dueMs = this.nowMs; dueMs < endMs; dueMs += gapMs()) {
      if (dueMs > this.nowMs) await sleep(dueMs - this.nowMs);
      this.#underWay.push(this.#send(Math.random() < SUBSCRIBERS / perSecond));
    }
  }

  async finish(): Promise<void> {
    await Promise.all(this.#underWay);
    this.#agent.destroy();
  }

  #send(isSubscriber: boolean): Promise<void> {
    const visit: Visit = { sentMs: this.nowMs, isSubscriber, end: 'gave up', latencyMs: 0 };
    this.visits.push(visit);
    const path = isSubscriber ? '/subscriber' : '/guest';
    const signal = AbortSignal.timeout(this.#patienceMs);
    return new Promise<void>((resolve) => {
      get({ host: '127.0.0.1', port: this.#port, path, agent: this.#agent, signal }, (response) => {
        // Envoy's own timeout is a client that gives up too.
        if (response.statusCode !== 504) visit.end = response.statusCode === 200 ? 'served' : 'shed';
        response.resume();
        resolve();
      }).on('error', () => resolve());
    }).then(() => {
      visit.latencyMs = this.nowMs - visit.sentMs;
    });
  }
}
