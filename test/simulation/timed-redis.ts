import { createHash } from 'node:crypto';
import { connect, type Socket } from 'node:net';
import { onCleanUp } from '../support/cleanup.js';
import { encodeCommand, endOfReply } from './resp.js';

/** Goes before each of Weir's scripts, so that TIME and the expiry of keys follow the time that is passed in. */
const PREAMBLE = `
local NOW, real = tonumber(table.remove(ARGV)), redis
local function expire(key, ms) return real.call('ZADD', 'expiries', string.format('%d', NOW + ms), key) end
for _, key in ipairs(real.call('ZRANGEBYSCORE', 'expiries', '-inf', NOW - 1)) do
  real.call('DEL', key)
  real.call('ZREM', 'expiries', key)
end
local function call(command, ...)
  local key, first, second, third = ...
  if command == 'TIME' then return { math.floor(NOW / 1000), NOW % 1000 * 1000 } end
  if command == 'PEXPIRE' then return expire(key, first) end
  if command == 'PTTL' then return (real.call('ZSCORE', 'expiries', key) or NOW - 2) - NOW end
  if command == 'PSETEX' then return expire(key, first) and real.call('SET', key, second) end
  if command == 'SET' and second == 'PX' then return expire(key, third) and real.call('SET', key, first) end
  return real.call(command, ...)
end
local redis = { call = call, pcall = call }
`;

const DUMP = `
local all = {}
for _, key in ipairs(redis.call('KEYS', '*')) do all[#all + 1] = { key, redis.call('DUMP', key) } end
return cmsgpack.pack(all)`;

const RESTORE = `for _, one in ipairs(cmsgpack.unpack(ARGV[1])) do redis.call('RESTORE', one[1], 0, one[2]) end`;

const digestOf = (text: string) => createHash('sha1').update(text, 'latin1').digest('hex');

/** By the digest of Weir's own script: that of its timed form in the real Redis. */
const loaded = new Map<string, string>();

/** A real Redis that runs Weir's scripts at a given time, and that can be restarted in no time. */
export class TimedRedis {
  readonly #socket: Socket;
  readonly #waiting: ((reply: string) => void)[] = [];
  /** The scripts that this life of the server has been sent. */
  readonly #scripts = new Map<string, string>();
  #unsent = '';

  constructor(socketPath: string) {
    let unread = '';
    this.#socket = connect(socketPath).on('data', (bytes) => {
      unread += bytes.toString('latin1');
      for (let end = endOfReply(unread); end < Infinity; end = endOfReply(unread)) {
        this.#waiting.shift()!(unread.slice(0, end));
        unread = unread.slice(end);
      }
    });
    onCleanUp(() => this.#socket.destroy());
  }

  /** Gives Redis's reply as it was sent. */
  run(words: string[], now: number): Promise<string> {
    const [command, script, ...rest] = words;
    if (!command.startsWith('eval')) return this.#send(words);
    const sha = command === 'eval' ? digestOf(script) : script;
    if (command === 'eval') this.#scripts.set(sha, script);
    const text = this.#scripts.get(sha);
    // The real Redis has only the timed form, so it answers NOSCRIPT.
    if (!text) return this.#send(words);
    if (!loaded.has(sha)) {
      loaded.set(sha, digestOf(PREAMBLE + text));
      this.#send(['script', 'load', PREAMBLE + text]);
    }
    return this.#send(['evalsha', loaded.get(sha), ...rest, `${now}`]);
  }

  async snapshot(): Promise<string> {
    const reply = await this.#send(['eval', DUMP, '0']);
    return reply.slice(reply.indexOf('\n') + 1, -2);
  }

  async restart(snapshot?: string): Promise<void> {
    this.#scripts.clear();
    const commands = snapshot ? [['flushdb'], ['eval', RESTORE, '0', snapshot]] : [['flushdb']];
    for (const reply of await Promise.all(commands.map((words) => this.#send(words))))
      if (reply.startsWith('-')) throw new Error(reply);
  }

  /** The commands of one moment share a write. */
  #send(words: string[]): Promise<string> {
    if (this.#unsent === '')
      queueMicrotask(() => {
        this.#socket.write(this.#unsent, 'latin1');
        this.#unsent = '';
      });
    this.#unsent += encodeCommand(words);
    return new Promise((resolve) => this.#waiting.push(resolve));
  }
}
