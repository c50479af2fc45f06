import type { Flow } from '../../../http2/application.js';
import type { Service } from '../../service.js';
import { Backlog, type Job } from './backlog.js';
import type { InnerServer } from './inner-server.js';
import { Account, type InputMemory } from './memory.js';
import type { Scheduler } from './scheduler.js';

/** Above this much in whole messages that wait to start, flow control holds the client back. */
const MAX_WAITING_BYTES = 4 * 2 ** 20;

/** What the calls of all connections share. */
export interface Shared extends Pick<Service, 'checks' | 'guard' | 'reportFault' | 'grpcObserver' | 'tracer'> {
  readonly scheduler: Scheduler;
  readonly memory: InputMemory;
  readonly inner: InnerServer;
}

/** What the calls of one connection share. */
export class Client {
  readonly shared: Shared;
  readonly flow: Flow;
  readonly account: Account;
  streamingCalls = 0;
  /** When the latest calls were read, by `performance.now()`. */
  readAt = 0;
  readonly #backlog: Backlog;
  #waitingBytes = 0;

  constructor(shared: Shared, flow: Flow) {
    this.shared = shared;
    this.flow = flow;
    this.account = new Account(shared.memory);
    this.#backlog = new Backlog(flow);
  }

  schedule(job: Job): void {
    this.#backlog.add(job);
    this.wake();
  }

  wake(): void {
    this.shared.scheduler.wake(this.#backlog);
  }

  addStreamingCalls(count: number): void {
    this.streamingCalls += count;
    this.shared.inner.calls += count;
  }

  /** Only whole messages count. Holding the client back for parts of messages would keep them from ever being whole. */
  addWaitingBytes(bytes: number): void {
    this.#waitingBytes += bytes;
    this.flow.holdsInput = this.#waitingBytes > (this.account.isMemoryShort ? 0 : MAX_WAITING_BYTES);
  }
}
