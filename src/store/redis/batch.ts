import { receiptKey } from '../key.js';
import { ALGORITHMS, type Check, type Clock, hasQueue, type Verdict } from '../store.js';
import { hashOfStem, KeyList } from './key-list.js';
import { loadWithModules, type Script } from './script.js';
import { hasReceipt, loneCounterOf, toInput, writeForm } from './script-input.js';
import { ScriptOutput } from './script-output.js';

export const DECIDE: Script = {
  ...loadWithModules('decide', {
    numbered: ALGORITHMS,
    named: ['calendar', 'queue', 'receipt', 'reserving-bucket'],
  }),
  binary: true,
  hasVaryingKeys: true,
};

/** Keeps one script, during which Redis serves nobody else, short; and lets Redis work on one while we fill the next. */
const MAX_COUNTERS = 96;
/** Checks over HTTP come slowly, so half as many go after this long. Those over gRPC fill a batch sooner. */
const FILLING_MS = 0.6;

/** Whether two checks differ only in their subjects. */
function sameForm(one: Check, other: Check): boolean {
  if (one.mode !== other.mode || one.at !== other.at || one.claims.length !== other.claims.length) return false;
  if (!one.hold !== !other.hold || one.mode === 'hold' || one.mode === 'release') return false;
  for (let index = 0; index < one.claims.length; index++) {
    const { terms, cost } = one.claims[index]!;
    if (terms !== other.claims[index]!.terms || cost !== other.claims[index]!.cost) return false;
    if (one.maxDelayMs !== other.maxDelayMs && hasQueue(terms)) return false;
  }
  return true;
}

/** A verdict for each of a batch's checks; or none, if Redis ran the script too late. */
export interface BatchReply {
  readonly now: number;
  readonly verdicts?: readonly Verdict[];
}

interface Waiter {
  readonly check: Check;
  readonly resolve: (verdict: Verdict) => void;
  readonly reject: (error: unknown) => void;
}

/** Checks that share one call of `lua/decide.lua`, which describes the format. Its indexes count from 1. */
export class Batch {
  readonly #keyList = new KeyList();
  readonly keys = this.#keyList.keys;
  /** For each counter's key, the last check that named it. */
  readonly #lastNamedBy: Check[] = [];
  readonly #forms: Check[] = [];
  readonly #input: number[] = [];
  readonly #waiters: Waiter[] = [];
  readonly #prefix: string;
  readonly #clock: Clock;
  readonly #openedAt = performance.now();

  /** How many counters and receipts it names. */
  size = 0;

  constructor(prefix: string, clock: Clock) {
    this.#prefix = prefix;
    this.#clock = clock;
  }

  /** It should be sent without waiting for the end of the turn. */
  get isDue(): boolean {
    if (this.size < MAX_COUNTERS / 2) return false;
    return this.size >= MAX_COUNTERS || performance.now() - this.#openedAt > FILLING_MS;
  }

  add(check: Check): Promise<Verdict> {
    let form = this.#forms.length;
    while (form > 0 && !sameForm(this.#forms[form - 1]!, check)) form--;
    this.#input.push(form || this.#forms.push(check));
    const namesTwiceAt = this.#input.push(0) - 1;
    if (form === 0) writeForm(this.#input, check, this.#clock);
    for (const { stem, terms, cost } of check.claims) {
      const hash = hashOfStem(stem);
      for (const limit of terms.limits) {
        const place = this.#addKey(stem + limit.id, hash);
        if (this.#lastNamedBy[place] === check) this.#input[namesTwiceAt] = 1;
        this.#lastNamedBy[place] = check;
        if (hasReceipt(check, limit, cost)) this.#addKey(receiptKey(stem, check.hold!.id, limit.id), hash);
      }
    }
    return new Promise((resolve, reject) => this.#waiters.push({ check, resolve, reject }));
  }

  args(now: number | undefined, deadline: number | undefined): Buffer[] {
    const lone = this.size === 1 ? loneCounterOf(this.#forms[0]!) : undefined;
    return [toInput(now, deadline, lone !== undefined, lone ?? this.#input)];
  }

  read(reply: Buffer): BatchReply {
    const output = new ScriptOutput(reply);
    const { now } = output;
    return output.isEmpty ? { now } : { now, verdicts: this.#waiters.map(({ check }) => output.verdictOn(check)) };
  }

  resolve(verdicts: readonly Verdict[]): void {
    this.#waiters.forEach(({ resolve }, index) => void resolve(verdicts[index]!));
  }

  /** `errorFor` is given each check's place in the batch. */
  reject(errorFor: (index: number) => unknown): void {
    for (const [index, { reject }] of this.#waiters.entries()) reject(errorFor(index));
  }

  /** A batch of the checks whose callers still wait for Redis. The others are rejected. */
  stillAwaited(now: number, error: unknown): Batch {
    const rest = new Batch(this.#prefix, this.#clock);
    for (const { check, resolve, reject } of this.#waiters) {
      if ((check.answerBy ?? Infinity) < now) reject(error);
      else rest.add(check).then(resolve, reject);
    }
    return rest;
  }

  /** Gives the key's place. */
  #addKey(name: string, hash: number): number {
    const place = this.#keyList.placeOf(this.#prefix + name, hash);
    this.#input.push(place + 1);
    this.size++;
    return place;
  }
}
