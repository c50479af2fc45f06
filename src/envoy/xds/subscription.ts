import { createHash, hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { forEachInSteps, inSlices, mapInSteps, type Steps, sortInSteps } from '../../background/steps.js';
import { onThreadIfLarge } from '../../background/thread.js';
import type { Log } from '../../telemetry/log.js';
import type { DomainSpec } from '../schema.js';
import type { Switches } from '../switches.js';
import type { Resource, Response } from './messages.js';
import { type Refusal, readResources } from './resources.js';
import type { XdsSettings } from './settings.js';
import { credentialsFor, isTooLarge, XdsStream } from './stream.js';

/** A server answers a refusal at once, with the same response. Without a pause both sides would spin. */
const REFUSE_AGAIN_MS = 2000;
/** A stream that lasts this long was not a failed attempt. */
const STEADY_MS = 10_000;

/** A node of a few bytes takes as long to check as a whole line of a file. */
const QUICK_BYTES = 1000;
const readAside = onThreadIfLarge(
  'envoy/xds/resources.js',
  readResources,
  ({ resources }) => resources.reduce((sum, { value }) => sum + value.length + 20, 0) <= QUICK_BYTES,
);

export interface Subscriber {
  /** Resolves once they are in force. */
  take(specs: readonly DomainSpec[]): Promise<void>;
  refused(reason: Refusal['reason']): void;
}

export interface XdsState {
  readonly server: string;
  /** Why there is no stream. */
  trouble?: string;
  /** Of the configuration that is in force. */
  version?: string;
  /** Why the latest configuration is not. */
  refusal?: string;
}

/** The same for the same resources in any order. */
function* digestOf(resources: readonly Resource[]): Steps<string> {
  const digests = yield* mapInSteps(resources, ({ type_url, value }) => type_url + hash('sha256', value));
  const whole = createHash('sha256');
  yield* forEachInSteps(yield* sortInSteps(digests, (a, b) => (a < b ? -1 : 1)), (digest) => whole.update(digest));
  return whole.digest('hex');
}

/** Follows an xDS server's domains, through one stream after another. The last good ones stay in force throughout. */
export class Subscription {
  readonly state: XdsState;
  readonly #settings: XdsSettings;
  readonly #switches: Switches;
  readonly #subscriber: Subscriber;
  readonly #log: Log;
  readonly #closing = new AbortController();
  #stream: XdsStream | undefined;
  #acceptedDigest: string | undefined;
  #refusedDigest: string | undefined;
  #hasLoggedTrouble = false;

  /** Throws if a certificate cannot be read. */
  constructor(settings: XdsSettings, switches: Switches, subscriber: Subscriber, log: Log) {
    credentialsFor(settings);
    this.state = { server: settings.address, trouble: 'not connected yet' };
    this.#settings = settings;
    this.#switches = switches;
    this.#subscriber = subscriber;
    this.#log = log;
    this.#run();
  }

  close(): void {
    this.#closing.abort();
    this.#stream?.close();
  }

  async #run(): Promise<void> {
    const { firstRetryMs, longestRetryMs } = this.#settings;
    for (let failures = 0; !this.#closing.signal.aborted; failures++) {
      const started = performance.now();
      const trouble = await this.#follow().then(
        () => 'the server ended the stream',
        (error) => this.#explain(error),
      );
      this.#stream?.close();
      if (this.#closing.signal.aborted) return;
      this.#lost(trouble);
      if (performance.now() - started > STEADY_MS) failures = 0;
      await this.#pause(Math.min(firstRetryMs * 2 ** failures, longestRetryMs) * (1 - Math.random() / 2));
    }
  }

  async #follow(): Promise<void> {
    const stream = new XdsStream(this.#settings, () => {
      if (this.#stream === stream) this.state.trouble = undefined;
    });
    this.#stream = stream;
    for await (const response of stream.responses) {
      if (this.#hasLoggedTrouble) this.#log.info({ server: this.state.server }, 'The xDS server answers again');
      this.#hasLoggedTrouble = false;
      const digest = await inSlices(digestOf(response.resources));
      const isRepeat = digest === this.#refusedDigest;
      await (isRepeat ? this.#pause(REFUSE_AGAIN_MS) : this.#consider(response, digest));
      if (this.state.refusal === undefined) stream.accept(response);
      else stream.refuse(response, this.state.refusal, isRepeat);
    }
  }

  async #consider({ resources, versionInfo }: Response, digest: string): Promise<void> {
    if (digest !== this.#acceptedDigest) {
      const plain = await inSlices(mapInSteps(resources, ({ type_url, value }) => ({ type_url, value })));
      const read = await readAside({ resources: plain, switches: this.#switches });
      if (!('specs' in read)) return this.#refuse(read, digest);
      await this.#subscriber.take(read.specs);
      this.#log.info({ version: versionInfo, domains: read.specs.length }, 'Took a configuration over xDS');
    }
    [this.#acceptedDigest, this.#refusedDigest] = [digest, undefined];
    Object.assign(this.state, { version: versionInfo, refusal: undefined });
  }

  #refuse({ reason, message }: Refusal, digest: string): void {
    this.#refusedDigest = digest;
    this.state.refusal = message;
    this.#subscriber.refused(reason);
    this.#log.error(`Kept the old rules, because the xDS server's configuration has problems:\n${message}`);
  }

  #explain(error: Error & { details?: string }): string {
    if (!isTooLarge(error)) return error.details || error.message;
    const message = `it is over ${this.#settings.maxMessageBytes} bytes; raise XDS_CLIENT_MAX_MSG_SIZE_IN_BYTES`;
    if (this.state.refusal !== message) this.#refuse({ reason: 'too_large', message }, '');
    return 'its configuration is too large';
  }

  #lost(trouble: string): void {
    this.#stream = undefined;
    this.state.trouble = trouble;
    if (!this.#hasLoggedTrouble)
      this.#log.warn(
        { server: this.state.server },
        `No stream from the xDS server, so the rules stay as they are: ${trouble}`,
      );
    this.#hasLoggedTrouble = true;
  }

  #pause(ms: number): Promise<void> {
    return sleep(ms, undefined, { signal: this.#closing.signal }).catch(() => {});
  }
}
