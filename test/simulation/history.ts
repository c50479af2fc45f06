import type { SubjectView } from '../../src/admin/views.js';
import type { Decision } from '../../src/engine/decision.js';
import { compileLimits } from '../../src/policy/limit.js';
import { parseDurationMs } from '../../src/policy/rate.js';
import type { Schedule } from './schedule.js';

export const DEADLINE_MS = 100;
/** After a fault: to reconnect, to write back, and for a remembered denial to lapse. */
export const SETTLE_MS = 2000;

export interface Life {
  index: number;
  joinedAt: number;
  leftAt: number;
  troubles: { kind: string; from: number; to: number; byMs?: number }[];
  line: { heardAt: number[]; lostAt: number[] };
}

export interface CheckRecord {
  client: number;
  replica: Life;
  cost: number;
  /** What its report makes of the cost. */
  realCost: number;
  sent: number;
  answered: number;
  decision: Decision;
  /** The N that the replica divided by. */
  processes: number;
  reports: { replica: Life; at: number; answered?: number }[];
}

export interface AdminChange {
  key: string;
  value: number | undefined;
  replica: Life;
  sent: number;
  acknowledged?: number;
}

/** What happened in one run, and what can be told from it about when Redis knew what. */
export class History {
  readonly checks: CheckRecord[] = [];
  readonly changes: AdminChange[] = [];
  readonly restarts: { at: number; hasSnapshot: boolean }[] = [];
  /** Errors that were thrown or logged. */
  readonly faults: string[] = [];
  /** Seen once all was calm again. */
  readonly inForce: { replica: Life; key: string; value: number | undefined }[] = [];
  readonly lastLooks: SubjectView[] = [];
  end = Infinity;
  readonly rules;

  constructor(
    readonly schedule: Schedule,
    readonly replicas: readonly Life[],
    readonly start: number,
  ) {
    this.rules = schedule.rules.map((rule, index) => ({
      ...rule,
      name: `r${index}`,
      limits: compileLimits(rule.limit),
      penaltyMs: rule.penalty ? parseDurationMs(rule.penalty) : 0,
    }));
  }

  checksOf(client: number): CheckRecord[] {
    return this.checks.filter((check) => check.client === client);
  }

  /** By when Redis has all that a replica knew at `time`. Never, if the replica goes first. */
  settledAt({ troubles, leftAt }: Life, time: number): number {
    let settled = time + 5;
    for (const { from, to } of troubles.toSorted((a, b) => a.from - b.from)) {
      if (from <= settled && to + SETTLE_MS > time) settled = Math.max(settled, Math.max(time, to) + SETTLE_MS);
    }
    return settled < leftAt ? settled : Infinity;
  }

  restartedBetween(from: number, to: number, onlyFromSnapshot = false): boolean {
    return this.restarts.some(({ at, hasSnapshot }) => at >= from && at <= to && (hasSnapshot || !onlyFromSnapshot));
  }

  /** The check went to Redis, and was decided without its answer. */
  isInDoubt({ decision, sent, answered }: CheckRecord): boolean {
    return decision.degraded && answered > sent;
  }

  /** Redis may run a check until its own deadline, though the caller's was shorter. */
  latestCountOf(check: CheckRecord): number {
    return this.isInDoubt(check) ? Math.max(check.answered, check.sent + DEADLINE_MS) : check.answered;
  }

  /** The reply to a check, or to what its replica wrote back for it, never came. */
  lostReplyFor({ replica, sent, answered }: CheckRecord): boolean {
    return replica.line.lostAt.some((at) => at >= sent && at <= this.settledAt(replica, answered));
  }

  /** Whether Redis may still hold what it made of a check, where the client was told something else. */
  mayStand(check: CheckRecord, time: number): boolean {
    const isUndone = time >= this.settledAt(check.replica, check.answered) && !this.lostReplyFor(check);
    return this.isInDoubt(check) && (!isUndone || this.restartedBetween(check.sent, time, true));
  }

  /** Redis may have lost a charge before its refund came, which then takes from other charges. */
  mayBeRefundedInVain(check: CheckRecord): boolean {
    return this.isInDoubt(check) && this.restartedBetween(check.sent, this.settledAt(check.replica, check.answered));
  }

  /** Whether Redis must hold an allowed check by then. */
  isCounted(check: CheckRecord, time: number): boolean {
    const { decision, replica, sent, answered } = check;
    if (!decision.allowed || this.restartedBetween(sent, time)) return false;
    return !decision.degraded || (time >= this.settledAt(replica, answered) && !this.lostReplyFor(check));
  }

  describe({ client, replica, sent, answered, decision }: CheckRecord): string {
    const verdict = decision?.allowed
      ? 'allowed'
      : `denied by ${decision?.top.rule.name} for ${decision?.top.retryMs} ms`;
    const when = `${sent - this.start}..${answered - this.start} ms`;
    return `client ${client} at replica ${replica.index}, ${when}: ${verdict}${decision?.degraded ? ', degraded' : ''}`;
  }
}
