import type { Stream } from '../../../http2/application.js';
import { STREAM_WINDOW } from '../../../http2/protocol.js';
import { deliver, type Recipient } from '../delivery.js';
import type { Method } from '../method.js';
import type { JobKind } from './backlog.js';
import { Call, type CallHeaders } from './call.js';
import type { Client } from './client.js';
import type { Grant } from './memory.js';
import { unpack } from './messages.js';
import { STATUS, Status, succeeded } from './replies.js';

const BYTES_A_LOAD = 1024;

type State = 'receiving' | 'waiting' | 'started' | 'over';

function kindOf({ open, checksIn }: Method): JobKind {
  // A health check must not wait behind an overload: the gateway would send the load to the other replicas.
  if (open) return 'urgent';
  return checksIn ? 'batch' : 'single';
}

export class UnaryCall extends Call implements Recipient {
  readonly kind: JobKind;
  letGo: (() => void) | undefined;
  readonly #method: Method;
  readonly #header: CallHeaders['header'];
  #state: State = 'receiving';
  #grant: Grant | undefined;

  constructor(stream: Stream, client: Client, headers: CallHeaders, method: Method) {
    super(stream, client, headers);
    this.kind = kindOf(method);
    this.#method = method;
    this.#header = headers.header;
  }

  get isGone(): boolean {
    return this.#state === 'over';
  }

  data(bytes: Buffer): void {
    const { buffer } = this;
    buffer.append(bytes);
    this.account();
    const size = buffer.nextSize;
    if (buffer.isNextTooLarge) this.fail(STATUS.tooLarge);
    else if (size !== undefined && buffer.length > size) this.fail(STATUS.notOneMessage);
    else if (this.#grant && !this.#grant.place) return;
    else if (this.client.account.isOverdrawn) this.giveUp('overloaded', STATUS.overloaded);
    else if (size !== undefined && size >= STREAM_WINDOW && !this.#grant) this.#askForRoom(size);
  }

  end(): void {
    const { length, nextSize } = this.buffer;
    this.stopWatching();
    if (length !== nextSize) {
      this.fail(length === 0 ? STATUS.notOneMessage : STATUS.cutShort);
      return;
    }
    this.#enter('waiting');
    this.client.schedule(this);
  }

  afterRead(): void {
    if (this.#state === 'receiving') this.watchDeadline();
  }

  start(now: number): void {
    const { scheduler, checks } = this.client.shared;
    const method = this.#method;
    this.#enter('started');
    const message = unpack(this.buffer.take()!, this.encoding);
    this.account();
    this.#releaseGrant();
    if (message instanceof Status) {
      this.fail(message);
      return;
    }
    const request = method.decode(message);
    const load = Math.max(method.checksIn?.(request) || 1, Math.ceil(message.length / BYTES_A_LOAD));
    const answered = method.handle(request, this.deadline - now, this.#header);
    scheduler.addLoad(load, this.kind);
    answered.then(
      (answer) => {
        scheduler.addLoad(-load, this.kind);
        if (!this.isGone && performance.now() > this.deadline) this.expire();
        deliver(checks, method, answer, this);
      },
      (error) => {
        scheduler.addLoad(-load, this.kind);
        this.refuse(error);
      },
    );
  }

  send(message: Buffer): void {
    this.#enter('over');
    this.stream.respond(succeeded(message));
  }

  override closed(): void {
    // A client that hangs up on a held reply is no sign of trouble.
    if (this.#state !== 'over' && !this.letGo) this.client.shared.grpcObserver.unanswered('cancelled');
    this.#enter('over');
    this.letGo?.();
    this.#releaseGrant();
    super.closed();
  }

  protected fail(status: Status): void {
    this.#enter('over');
    this.stream.respond(status);
  }

  protected stillWaiting(): void {
    const isHeldBack = this.#grant?.place !== undefined || this.client.flow.holdsInput;
    if (isHeldBack) this.watchDeadline();
    else this.giveUp('deadline', STATUS.noBody);
  }

  #enter(state: State): void {
    if (state === 'waiting') this.client.addWaitingBytes(this.buffer.length);
    else if (this.#state === 'waiting') this.client.addWaitingBytes(-this.buffer.length);
    this.#state = state;
  }

  #askForRoom(size: number): void {
    const onGranted = (): void => {
      if (this.#state !== 'receiving') return;
      // One byte more, because some clients need an open window even to end the stream.
      this.stream.allow(size + 1 - STREAM_WINDOW);
      this.watchDeadline();
    };
    this.#grant = { bytes: size, onGranted };
    this.client.account.ask(this.#grant);
  }

  #releaseGrant(): void {
    const grant = this.#grant;
    this.#grant = undefined;
    if (grant) this.client.account.release(grant);
  }
}
