import net from 'node:net';
import { Duplex } from 'node:stream';
import { DECIDE } from '../../src/store/redis/batch.js';
import { parseCommands } from './resp.js';
import type { Owner, VirtualTime } from './time.js';
import type { TimedRedis } from './timed-redis.js';

const LATENCY_MS = 1;
const DECIDE_AS_SENT = Buffer.from(DECIDE.text).toString('latin1');

/** The network between one replica and Redis. Each fault lasts until the time that it holds. */
export class Line {
  cutUntil = 0;
  requestsHeldUntil = 0;
  repliesHeldUntil = 0;
  slow = { until: 0, byMs: 0 };
  losesNextReply = false;
  /** When a reply to a batch of checks reached the replica, and when one that had been sent lost its connection. */
  readonly heardAt: number[] = [];
  readonly lostAt: number[] = [];
  readonly #time: VirtualTime;
  readonly #redis: TimedRedis;
  readonly #owner: Owner;
  readonly #breakers = new Set<() => void>();

  constructor(time: VirtualTime, redis: TimedRedis, owner: Owner) {
    this.#time = time;
    this.#redis = redis;
    this.#owner = owner;
  }

  cut(until: number): void {
    this.cutUntil = Math.max(this.cutUntil, until);
    for (const breakConnection of this.#breakers) breakConnection();
  }

  /** What the replica has sent is run even if it then closes the connection, as by a Redis that was frozen. */
  connect(): Duplex {
    const time = this.#time;
    const requests: string[][] = [];
    const replies: { due: number; bytes: Buffer; decides: boolean }[] = [];
    let unanswered = 0;
    let broken = false;
    const decides = ([, script]: string[]) => script === DECIDE.sha || script === DECIDE_AS_SENT;

    const deliver = () => {
      if (broken || socket.destroyed) return;
      const due = Math.max(replies[0].due, this.repliesHeldUntil);
      if (due > time.now) return time.at(due, deliver, this.#owner);
      const reply = replies.shift()!;
      if (reply.decides && unanswered--) this.heardAt.push(time.now);
      socket.push(reply.bytes);
    };
    const serve = async () => {
      if (broken) return;
      if (this.requestsHeldUntil > time.now) return time.inRedisAt(this.requestsHeldUntil, serve);
      const request = requests.shift()!;
      const reply = await this.#redis.run(request, time.now);
      if (this.losesNextReply && decides(request)) {
        this.losesNextReply = false;
        return breakConnection();
      }
      const due = time.now + LATENCY_MS + (this.slow.until > time.now ? this.slow.byMs : 0);
      replies.push({ due, bytes: Buffer.from(reply, 'latin1'), decides: decides(request) });
      time.at(due, deliver, this.#owner);
    };

    const socket = new Duplex({
      read() {},
      write(bytes, _encoding, done) {
        for (const request of parseCommands(bytes.toString('latin1'))) {
          if (decides(request)) unanswered++;
          requests.push(request);
          time.inRedisAt(time.now + LATENCY_MS, serve);
        }
        done();
      },
    }).on('close', () => unanswered > 0 && this.lostAt.push(time.now));
    const breakConnection = () => {
      this.#breakers.delete(breakConnection);
      broken = true;
      time.at(time.now, () => void socket.destroy(new Error('the connection was cut')), this.#owner);
    };
    this.#breakers.add(breakConnection);
    if (this.cutUntil > time.now) breakConnection();
    else time.at(time.now + LATENCY_MS, () => broken || socket.emit('connect'), this.#owner);
    const noOption = () => socket;
    return Object.assign(socket, {
      connecting: true,
      setNoDelay: noOption,
      setKeepAlive: noOption,
      setTimeout: noOption,
    });
  }
}

/** Has ioredis reach the host `line-N` through that line, in memory. Gives a function that undoes it. */
export function routeThrough(lines: Line[]): () => void {
  const { createConnection } = net;
  Object.assign(net, { createConnection: ({ host }) => lines[Number(host.replace('line-', ''))].connect() });
  return () => Object.assign(net, { createConnection });
}
