import { extended } from '../../extended.js';
import { holdingIn } from '../charges.js';
import { type Check, isSlots, type Limit, receiptMsOf } from '../store.js';
import { afterRefill, type Charge } from './refill.js';

/** How many of a counter's reservations can still be settled without Redis. An older one stands as reserved. */
export const MOST_RESERVATIONS = 1000;

export interface UnsentHold extends Check {
  /** When Redis may have taken it already. */
  readonly sentAt?: number;
}

/** What Redis has yet to hear of one request: that it was given a slot or a reservation here, its report, or both. */
interface Unsent {
  readonly hold?: UnsentHold;
  readonly release?: Check;
}

const amountOf = (check: Check): number => holdingIn(check)[2];

/** What a hold comes to, as far as is known here, without anything used beyond it. */
const costOf = ({ hold, release }: Unsent): number =>
  Math.min(amountOf(hold!), release ? (release.used ?? 0) : Infinity);

const excessIn = (release: Check): Charge => ({
  amount: Math.max(0, (release.used ?? 0) - amountOf(release)),
  at: release.usedAt,
});

/** The slots or reservations of one counter that were given or reported without Redis. */
export class HoldLog {
  /** By the hold's id, the oldest first. */
  readonly #unsent = new Map<string, Unsent>();

  get size(): number {
    return this.#unsent.size;
  }

  hold(hold: UnsentHold): void {
    const { id } = hold.hold!;
    this.#unsent.set(id, { hold, release: this.#unsent.get(id)?.release });
  }

  /** Gives false for a release that is here already. */
  release(release: Check): boolean {
    const { id } = release.hold!;
    const earlier = this.#unsent.get(id);
    if (earlier?.release) return false;
    // Redis need never hear of a slot that was taken and freed here.
    if (earlier && earlier.hold!.sentAt === undefined && isSlots(holdingIn(release)[1])) this.#unsent.delete(id);
    else this.#unsent.set(id, { hold: earlier?.hold, release });
    return true;
  }

  dropTakenBy(time: number): void {
    for (const [id, { hold, release }] of this.#unsent) {
      if ((hold ?? release)!.at! > time) break;
      this.#unsent.delete(id);
    }
  }

  /** Turns the oldest reservation into plain charges, which no later report can lower. */
  foldOldest(): Charge[] {
    const [id, unsent] = this.#unsent.entries().next().value!;
    this.#unsent.delete(id);
    const { hold, release } = unsent;
    const own = hold && hold.sentAt === undefined ? [{ at: hold.at, amount: costOf(unsent) }] : [];
    return [...own, ...(release ? [excessIn(release)] : [])].filter(({ amount }) => amount > 0);
  }

  /** Releases go first, so that a hold takes only what its request used. */
  checks(limit: Limit, now: number): Check[] {
    const all = [...this.#unsent.values()];
    // Once its receipt has expired, Redis could not tell that it has a hold already.
    const isSafeToSend = ({ sentAt = now }: UnsentHold): boolean => now < sentAt + receiptMsOf(limit);
    const given = all.filter((unsent) => unsent.hold && isSafeToSend(unsent.hold) && costOf(unsent) > 0);
    const holds = given.map((unsent) => ({ check: unsent.hold!, amount: costOf(unsent), at: unsent.hold!.at }));
    const releases = all.flatMap(({ release }) => (release ? { check: release, ...excessIn(release) } : []));
    const charges = [...holds, ...releases].filter(({ amount }) => amount > 0);
    const remains = limit.algorithm === 'token-bucket' ? afterRefill(charges, limit, now) : undefined;

    const toRelease = (release: (typeof releases)[number]): Check => {
      const left = remains?.get(release);
      return left
        ? extended(release.check, { used: amountOf(release.check) + left.amount, usedAt: left.at })
        : release.check;
    };
    const toHold = (hold: (typeof holds)[number]): Check | [] => {
      const { amount, at } = remains?.get(hold) ?? hold;
      return amount > 0 ? { ...hold.check, claims: [{ ...hold.check.claims[0]!, cost: amount }], at } : [];
    };
    return [...releases.map(toRelease), ...holds.flatMap(toHold)];
  }
}
