import { extended } from '../../extended.js';
import { holdingIn } from '../charges.js';
import { type Check, receiptMsOf } from '../store.js';

// The twin of `lua/receipt.lua`, which describes the states.

export interface Receipt {
  readonly isHeld: boolean;
  /** Of one that is held. */
  readonly time?: number;
  readonly amount: number;
}

export interface Settlement {
  /** What to add to the counter, and as of when. */
  readonly amount: number;
  readonly at?: number;
  /** Absent where it stays as it is. */
  readonly receipt?: Receipt;
  readonly keepMs?: number;
}

const NO_CHANGE: Settlement = { amount: 0 };
const settled = (amount: number): Receipt => ({ isHeld: false, amount });

/** `receiptFor` gives the receipt of a charge that is made as of the check's time. */
export function take(check: Check, receipt: Receipt | undefined, receiptFor: (amount: number) => Receipt): Settlement {
  const [, limit, held] = holdingIn(check);
  const { at } = check;
  const keepMs = receiptMsOf(limit);
  if (!receipt) return { amount: held, at, receipt: receiptFor(held), keepMs };
  if (receipt.isHeld || receipt.amount === 0) return NO_CHANGE;
  return { amount: Math.min(held, receipt.amount), at, receipt: settled(0), keepMs };
}

export function release(check: Check, receipt: Receipt | undefined): Settlement {
  const [, limit, held] = holdingIn(check);
  const { hold, used = 0, usedAt } = check;
  if (receipt ? !receipt.isHeld : !hold!.unconfirmed) return NO_CHANGE;
  const kept = {
    receipt: settled(receipt ? 0 : Math.min(used, held)),
    keepMs: hold!.unconfirmed ? receiptMsOf(limit) : 0,
  };
  if (used > held) return extended(kept, { amount: used - held, at: usedAt });
  return extended(kept, { amount: -Math.min(held - used, receipt?.amount ?? 0), at: receipt?.time });
}
