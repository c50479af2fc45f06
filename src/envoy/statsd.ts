import { oneAtATime } from '../background/one-at-a-time.js';
import { giveWay } from '../background/steps.js';
import type { Log } from '../telemetry/log.js';
import { RESPONSE_TIME, type Statistics, sanitized } from './statistics.js';
import type { StatsdSettings } from './statsd-settings.js';
import { type Sink, tcpSink, udpSink } from './statsd-sinks.js';

/** What fits one UDP packet on any usual network. */
const PACKET_BYTES = 1400;
const LONGEST_TIME_MS = 10_000;

/** A descriptor's value must not be able to end a line, or start another field of it. */
const asWord = (text: string): string => text.replace(/[\s\p{Cc}:|,#@]/gu, '_');

/** A line, and what to note once it is sent. */
type Entry = readonly [line: string, sent: () => void];

/**
 * Sends envoyproxy/ratelimit's statistics under its dotted names. It keeps only what it last sent of each, so a sink that
 * is away costs no memory, and gets the sum on its return.
 */
export class Statsd {
  /** It never rejects. */
  readonly flush = oneAtATime(() => this.#flush());
  readonly #settings: StatsdSettings;
  readonly #statistics: Statistics;
  readonly #log: Log;
  readonly #sink: Sink;
  readonly #timer: NodeJS.Timeout;
  readonly #sentCounts = new Map<string, number>();
  /** How many calls took each number of whole milliseconds. */
  readonly #unsentTimes = new Map<number, number>();
  #isAway = false;

  constructor(settings: StatsdSettings, statistics: Statistics, log: Log) {
    this.#settings = settings;
    this.#statistics = statistics;
    this.#log = log;
    this.#sink = settings.isDog ? udpSink(settings) : tcpSink(settings);
    this.#timer = setInterval(this.flush, settings.flushMs).unref();
    statistics.timers.push((seconds) => this.#addTimes(Math.min(Math.floor(seconds * 1000), LONGEST_TIME_MS), 1));
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await this.flush();
    this.#sink.close();
  }

  #addTimes(ms: number, count: number): void {
    this.#unsentTimes.set(ms, (this.#unsentTimes.get(ms) ?? 0) + count);
  }

  async #flush(): Promise<void> {
    const { host, port } = this.#settings;
    try {
      await this.#sink.open();
      await this.#sendNews();
      if (this.#isAway) this.#log.info({ host, port }, 'The statsd sink is back');
      this.#isAway = false;
    } catch (error) {
      const { message, code } = error as NodeJS.ErrnoException;
      if (!this.#isAway) this.#log.warn({ host, port }, `Cannot send to the statsd sink: ${message || code}`);
      this.#isAway = true;
    }
  }

  async #sendNews(): Promise<void> {
    let [packet, bytes]: [Entry[], number] = [[], 0];
    const send = async (): Promise<void> => {
      await this.#sink.send(packet.map(([line]) => line).join(''));
      for (const [, sent] of packet) sent();
      [packet, bytes] = [[], 0];
    };
    for (const entry of this.#news()) {
      await giveWay();
      if (!entry) continue;
      const lineBytes = Buffer.byteLength(entry[0]);
      if (bytes > 0 && bytes + lineBytes > PACKET_BYTES) await send();
      packet.push(entry);
      bytes += lineBytes;
    }
    if (bytes > 0) await send();
  }

  /** Nothing, for each counter that has not changed. */
  *#news(): Generator<Entry | undefined> {
    for (const [name, count] of this.#statistics.dotted()) {
      const change = count - (this.#sentCounts.get(name) ?? 0);
      yield change > 0
        ? [this.#line(sanitized(name), `${change}|c`), () => this.#sentCounts.set(name, count)]
        : undefined;
    }
    for (const [ms, count] of this.#unsentTimes) {
      // One line stands for all such calls. A receiver rounds 1/rate down, so the rate is a little low.
      const rate = count > 1 ? `|@${(1 / (count + 0.001)).toFixed(20)}` : '';
      yield count > 0 ? [this.#line(RESPONSE_TIME, `${ms}|ms${rate}`), () => this.#addTimes(ms, -count)] : undefined;
    }
  }

  #line(dotted: string, value: string): string {
    const { isDog, tags: extraTags } = this.#settings;
    if (!isDog) {
      const suffixes = Object.entries(extraTags).map(([key, text]) => `.__${key}=${text.replaceAll('.', '_')}`);
      return `${asWord(dotted + suffixes.sort().join(''))}:${value}\n`;
    }
    const [name, ownTags] = this.#mogrified(dotted);
    const tags = [...Object.entries(extraTags), ...ownTags].map(([key, text]) => `${asWord(key)}:${asWord(text)}`);
    return `${asWord(name)}:${value}${tags.length > 0 ? `|#${tags.join()}` : ''}\n`;
  }

  #mogrified(dotted: string): [name: string, tags: [string, string][]] {
    for (const { pattern, name, tags } of this.#settings.mogrifiers) {
      const match = pattern.matcher(dotted);
      if (!match.find()) continue;
      const fill = (template: string): string =>
        template.replace(/\$(\d+)/g, (text, group) =>
          group > match.groupCount() ? text : (match.group(+group) ?? ''),
        );
      return [fill(name), Object.entries(tags).map(([key, template]) => [key, fill(template)])];
    }
    return [dotted, []];
  }
}
