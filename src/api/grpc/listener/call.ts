import type { Place } from '../../../background/queue.js';
import type { Stream, StreamHandler } from '../../../http2/application.js';
import type { HeaderReader } from '../../../telemetry/tracer.js';
import { failureOf } from '../../failure.js';
import type { UnansweredReason } from '../observer.js';
import type { Job, JobKind } from './backlog.js';
import type { Client } from './client.js';
import { type Encoding, MessageBuffer } from './messages.js';
import { STATUS, Status } from './replies.js';

/** About what an open call takes in memory, without its messages. */
export const CALL_BYTES = 1024;
const WATCH_MS = 30_000;

/** What a call's headers say. */
export interface CallHeaders {
  readonly timeoutMs: number;
  readonly encoding: Encoding;
  /** Gives only the headers of a trace. */
  readonly header: HeaderReader;
}

/** What unary and streaming calls have in common: a deadline, a turn to start, and memory that is accounted for. */
export abstract class Call implements StreamHandler, Job {
  abstract readonly kind: JobKind;
  readonly deadline: number;
  readonly timeoutMs: number;
  place: Place<Job> | undefined;
  protected readonly stream: Stream;
  protected readonly client: Client;
  protected readonly encoding: Encoding;
  protected readonly buffer = new MessageBuffer();
  #accountedBytes = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(stream: Stream, client: Client, { timeoutMs, encoding }: CallHeaders) {
    this.deadline = client.readAt + timeoutMs;
    this.timeoutMs = timeoutMs;
    this.stream = stream;
    this.client = client;
    this.encoding = encoding;
    this.account();
  }

  abstract data(bytes: Buffer): void;
  abstract end(): void;
  abstract start(now: number): void;
  /** The read that brought its headers is over. */
  abstract afterRead(): void;
  protected abstract fail(status: Status): void;
  /** It has been watched for `WATCH_MS`, and its deadline is further off. */
  protected abstract stillWaiting(): void;

  expire(): void {
    this.giveUp('deadline', STATUS.late);
  }

  shed(): void {
    this.giveUp('overloaded', STATUS.tooBusy);
  }

  refuse(error: unknown): void {
    const { grpcCode, message } = failureOf(error, this.client.shared.reportFault);
    this.fail(new Status(grpcCode, message));
  }

  closed(): void {
    this.place?.leave();
    this.stopWatching();
    this.buffer.clear();
    this.client.account.add(-this.#accountedBytes);
  }

  protected giveUp(reason: UnansweredReason, status: Status): void {
    this.client.shared.grpcObserver.unanswered(reason);
    this.fail(status);
  }

  /** Call it when the buffer has changed, and never once the call is closed. */
  protected account(): void {
    const bytes = CALL_BYTES + this.buffer.capacity;
    this.client.account.add(bytes - this.#accountedBytes);
    this.#accountedBytes = bytes;
  }

  protected watchDeadline(): void {
    const leftMs = this.deadline - performance.now();
    this.stopWatching();
    this.#timer =
      leftMs > WATCH_MS ? setTimeout(() => this.stillWaiting(), WATCH_MS) : setTimeout(() => this.expire(), leftMs);
  }

  protected stopWatching(): void {
    clearTimeout(this.#timer);
  }
}
