import { type Limit, NEVER } from '../../src/store/store.js';
import { certainExcess, isSlots, mayExceed } from './bounds.js';
import { type AdminChange, type CheckRecord, DEADLINE_MS, type History } from './history.js';

// Each function yields the ways in which a history breaks one promise of docs/operations.md.

type Breaches = Generator<string>;

const enforced = ({ rules }: History) => rules.filter(({ shadow }) => !shadow);
const isAllowed = ({ decision }: CheckRecord) => decision.allowed;
const isDegraded = ({ decision }: CheckRecord) => decision.degraded;
const leastCost = ({ cost, realCost }: CheckRecord) => Math.min(cost, realCost);
const overdraftOf = ({ cost, realCost }: CheckRecord) => Math.max(0, realCost - cost);

/** Each check with the ones that its client had sent before it. */
function* inOrder(history: History): Generator<[CheckRecord, CheckRecord[]]> {
  for (const client of history.schedule.clients.keys()) {
    const checks = history.checksOf(client);
    for (const [index, check] of checks.entries()) yield [check, checks.slice(0, index)];
  }
}

/** The slots that count against `check` as hits of 1: those of requests that had not been reported. */
function hitsOn(limit: Limit, checks: CheckRecord[], check: CheckRecord, timeOf: (check: CheckRecord) => number) {
  const counting = isSlots(limit)
    ? checks.filter(({ reports }) => !reports.some(({ at }) => at <= check.answered))
    : checks;
  return counting.map((one) => ({ time: timeOf(one), cost: isSlots(limit) ? 1 : leastCost(one) }));
}

function* redisKeepsTheLimit(history: History): Breaches {
  for (const [check, earlier] of inOrder(history)) {
    if (!isAllowed(check) || isDegraded(check)) continue;
    const counted = earlier.filter((one) => history.isCounted(one, check.sent) && one.decision.now <= check.answered);
    for (const { name, limits, onStoreFailure } of enforced(history)) {
      for (const limit of limits) {
        // A bucket cannot tell how the replicas' hits fell among one another, nor what a late refund has refilled already.
        const isBucket = limit.algorithm === 'token-bucket';
        const known = counted.filter((one) => !isDegraded(one) || (!isBucket && onStoreFailure === 'local'));
        const refunds = earlier.filter((one) => (isBucket ? history.isInDoubt(one) : history.mayBeRefundedInVain(one)));
        const refunded = refunds.length * check.cost;
        const timeOf = (one: CheckRecord) => (isDegraded(one) ? one.sent : one.decision.now);
        const last = { time: check.decision.now, cost: isSlots(limit) ? 1 : check.cost };
        const before = known.filter((one) => timeOf(one) <= last.time);
        if (certainExcess(limit, hitsOn(limit, before, check, timeOf), last) > refunded)
          yield `over ${name}'s ${limit.id}: ${history.describe(check)}`;
      }
    }
  }
}

function* replicasKeepTheirShares(history: History): Breaches {
  for (const [check, earlier] of inOrder(history)) {
    if (!isAllowed(check) || !isDegraded(check)) continue;
    const { replica, processes, answered } = check;
    const here = earlier.filter((one) => one.replica === replica && one.answered <= answered);
    const lastHeard = replica.line.heardAt.findLast((at) => at <= answered) ?? 0;
    const admitted = here.filter((one) => isAllowed(one) && isDegraded(one) && one.answered > lastHeard);
    const lastSeen = here.findLast((one) => !isDegraded(one));
    // The reply to a report tells of the counter too.
    const hasHeardSince = ({ reports }: CheckRecord) =>
      reports.some((report) => report.replica === replica && report.at > lastSeen.sent && report.at < lastHeard);
    const isFirstOutageSince =
      lastSeen &&
      !(history.schedule.budget && earlier.some(hasHeardSince)) &&
      !here.some((one) => isDegraded(one) && one.answered <= lastHeard && one.sent >= lastSeen.sent);

    for (const { name, limits, onStoreFailure } of enforced(history)) {
      if (onStoreFailure === 'deny') yield `${name} should deny without Redis: ${history.describe(check)}`;
      if (onStoreFailure !== 'local') continue;
      for (const limit of limits) {
        const last = { time: answered, cost: isSlots(limit) ? 1 : check.cost };
        // A client that was told when to retry is let in then.
        const promised = here.some((one) => !isAllowed(one)) ? last.cost : 0;
        const hits = hitsOn(limit, admitted, check, (one) => one.answered);
        if (certainExcess(limit, hits, last, processes) > promised)
          yield `over the share of ${name}'s ${limit.id}: ${history.describe(check)}`;

        if (!isFirstOutageSince || !isAllowed(lastSeen) || limit.algorithm === 'token-bucket' || isSlots(limit))
          continue;
        const { now, standings } = lastSeen.decision;
        const { remaining, resetMs } = standings.find(({ rule }) => rule.name === name)!;
        const spent = hits.reduce((sum, { cost }) => sum + cost, last.cost);
        const givenBack = earlier
          .filter((one) => isAllowed(one) && !admitted.includes(one) && mayBeHeld(history, one, lastSeen.sent))
          .reduce((sum, one) => sum + one.cost - leastCost(one), 0);
        if (answered < now + resetMs && spent > Math.ceil((remaining + givenBack) / processes) + promised)
          yield `a fresh allowance of ${name}, of which ${remaining} was left: ${history.describe(check)}`;
      }
    }
  }
}

function* replicasKnowTheirNumber(history: History): Breaches {
  const { replicas, checks, schedule } = history;
  const firstTrouble = Math.min(...replicas.flatMap(({ troubles }) => troubles.map(({ from }) => from)));
  // A replica that is not heard from is counted for four more seconds.
  for (const check of checks.filter((one) => isDegraded(one) && one.answered < firstTrouble + 3500)) {
    if (history.restartedBetween(0, check.answered - 2000)) continue;
    if (check.processes < schedule.replicas - replicas.filter(({ leftAt }) => leftAt <= check.answered).length)
      yield `N is only ${check.processes}: ${history.describe(check)}`;
  }
}

/** A slot or a reservation may be held until its report has reached Redis; and one whose check is in doubt, until that is settled. */
function mayBeHeld(history: History, one: CheckRecord, time: number): boolean {
  if (!isAllowed(one) && !history.isInDoubt(one)) return false;
  if (history.restartedBetween(one.sent, time, true)) return true;
  const undoneAt = history.isInDoubt(one) || isDegraded(one) ? history.settledAt(one.replica, one.answered) : 0;
  // Redis may lose the report before it hears of the slot.
  if (history.restartedBetween(one.sent, undoneAt)) return true;
  const reportedAt = Math.min(...one.reports.map(({ replica, at }) => history.settledAt(replica, at)));
  return time < Math.max(undoneAt, one.decision.ticket ? reportedAt : 0);
}

function* noUndeservedDenial(history: History): Breaches {
  for (const [check] of inOrder(history)) {
    if (isAllowed(check) || isDegraded(check)) continue;
    const all = history.checksOf(check.client);
    const mayBeOver = (limits: Limit[], one: CheckRecord) =>
      limits.some((limit) => {
        const counts = (other: CheckRecord) =>
          isSlots(limit) ? mayBeHeld(history, other, one.sent) : isAllowed(other) || history.mayStand(other, one.sent);
        const cost = isSlots(limit) ? 1 : one.cost;
        const hitsOf = (other: CheckRecord) => {
          if (isSlots(limit)) return { time: other.answered, cost };
          // A bucket gives back only what has not refilled.
          const isSettled =
            isAllowed(other) && limit.algorithm !== 'token-bucket' && !mayBeHeld(history, other, one.sent);
          const reportedAt = Math.max(0, ...other.reports.map(({ at, answered = at }) => answered));
          const overdraft = { time: reportedAt, cost: overdraftOf(other) };
          return [{ time: history.latestCountOf(other), cost: isSettled ? leastCost(other) : cost }, overdraft];
        };
        const others = all.filter((other) => other !== one && other.sent <= one.answered && counts(other));
        return mayExceed(limit, others.flatMap(hitsOf), { time: one.sent, cost });
      });
    for (const { name, limits, penaltyMs } of enforced(history)) {
      if (!check.decision.standings.some(({ rule, retryMs }) => rule.name === name && retryMs > 0)) continue;
      const mayHavePenalised = (one: CheckRecord) =>
        one.sent <= check.answered &&
        one.answered + penaltyMs > check.sent &&
        (isDegraded(one) ? history.mayStand(one, check.sent) : !isAllowed(one)) &&
        mayBeOver(limits, one);
      if (!mayBeOver(limits, check) && !(penaltyMs > 0 && all.some(mayHavePenalised)))
        yield `inside the limits of ${name}: ${history.describe(check)}`;
    }
  }
}

/** Only Redis's return can help such a check, so its Retry-After is a guess. */
function needsRedis(history: History, check: CheckRecord): boolean {
  const part = (amount = 0) => Math.ceil(amount / check.processes);
  const isTooSmall = (limit: Limit) => !isSlots(limit) && check.cost > part(limit.size) + part(limit.queue);
  const refuses = ({ onStoreFailure, limits }) =>
    onStoreFailure === 'deny' || (onStoreFailure === 'local' && limits.some(isTooSmall));
  return isDegraded(check) && enforced(history).some(refuses);
}

function* retryAfterIsHonest(history: History): Breaches {
  const isSkippedInOutage = ({ decision }: CheckRecord) =>
    history.rules.some(({ name, onStoreFailure }) => name === decision.top.rule.name && onStoreFailure === 'allow');
  for (const [retry, earlier] of inOrder(history)) {
    const denial = earlier.at(-1);
    if (isAllowed(retry) || !denial || isAllowed(denial) || denial.decision.top.retryMs === NEVER) continue;
    if (retry.sent < denial.answered + denial.decision.top.retryMs) continue;
    const others = history
      .checksOf(retry.client)
      .filter((one) => one !== denial && one !== retry && one.sent <= retry.answered);
    if (others.some(({ answered }) => answered >= denial.sent)) continue;
    if (others.some((one) => overdraftOf(one) > 0 && mayBeHeld(history, one, denial.sent))) continue;

    const isUnknown = (one: CheckRecord) =>
      isDegraded(denial) ||
      isDegraded(retry) ||
      (isDegraded(one) && history.settledAt(one.replica, one.answered) > denial.sent);
    const isSpread = [retry, ...others].some((one) => one.replica !== denial.replica && isUnknown(one));
    const isUnsure = earlier.some((one) => history.isInDoubt(one) && history.lostReplyFor(one));
    if (isSpread || isUnsure || history.restartedBetween(0, retry.answered, true)) continue;
    if (isDegraded(denial) && retry.decision.top.retryMs === NEVER && isSkippedInOutage(retry)) continue;
    if (!needsRedis(history, denial) && !needsRedis(history, retry))
      yield `${history.describe(denial)}; but ${history.describe(retry)}`;
  }
}

function* eachCheckCountsOnce(history: History): Breaches {
  for (const [client, { usage }] of history.lastLooks.entries()) {
    const { used } = usage.find(({ rule }) => rule === 'audit')!;
    const sum = (costOf: (check: CheckRecord) => number) =>
      history.checksOf(client).reduce((total, check) => total + costOf(check), 0);
    const isSettled = (check: CheckRecord) => isAllowed(check) && !mayBeHeld(history, check, history.end);
    const least = sum((check) => {
      const counted = isSettled(check) ? check.realCost : leastCost(check);
      return (
        (history.isCounted(check, history.end) ? counted : 0) - (history.mayBeRefundedInVain(check) ? check.cost : 0)
      );
    });
    const most = sum((check) => {
      if (isSettled(check)) return check.realCost;
      return isAllowed(check) || history.mayStand(check, history.end) ? check.cost + overdraftOf(check) : 0;
    });
    if (used < least || used > most) yield `client ${client} has ${used} counted, not ${least} to ${most}`;
  }
}

function* everySlotIsFreed(history: History): Breaches {
  for (const [client, { usage }] of history.lastLooks.entries()) {
    const most = history.checksOf(client).filter((check) => mayBeHeld(history, check, history.end)).length;
    for (const { rule, description, used } of usage) {
      if (description.includes('at once') && used > most) yield `client ${client} still holds ${used} slots of ${rule}`;
    }
  }
}

function* adminChangesHold(history: History): Breaches {
  // After Redis loses a change, only a replica that has it can put it back.
  const isSafe = ({ acknowledged, replica: writer, sent }: AdminChange) => {
    const lostAt = Math.min(...history.restarts.map(({ at }) => at).filter((at) => at >= sent));
    const hasIt = (replica) =>
      replica === writer || history.settledAt(replica, Math.max(acknowledged!, replica.joinedAt) + 250) < lostAt;
    return (
      acknowledged &&
      (lostAt === Infinity || history.replicas.some((replica) => replica.leftAt === Infinity && hasIt(replica)))
    );
  };
  for (const { replica, key, value } of history.inForce) {
    const changes = history.changes.filter((change) => change.key === key);
    const isOverwritten = (endedAt: number) => changes.some((later) => isSafe(later) && later.sent > endedAt);
    const possible = [{ value: undefined, acknowledged: 0 }, ...changes].filter(
      ({ acknowledged = Infinity }) => !isOverwritten(acknowledged),
    );
    if (!possible.some((change) => change.value === value))
      yield `replica ${replica.index} has ${value} for ${key}, not ${possible.map((change) => change.value).join(' or ')}`;
    if (history.inForce.some((other) => other.key === key && other.value !== value))
      yield `the replicas disagree on ${key}`;
  }
}

function* answersComeInTime(history: History): Breaches {
  const stalls = ({ troubles }: CheckRecord['replica'], start: number, end: number) =>
    troubles.some(({ kind, from, to }) => kind === 'stall' && from <= end && to >= start);
  const isStalled = ({ replica, sent, answered }: CheckRecord) => stalls(replica, sent, answered);
  const { callerTimeoutMs: patienceMs = DEADLINE_MS } = history.schedule;
  for (const check of history.checks) {
    if (check.answered - check.sent > patienceMs && !isStalled(check)) yield `late: ${history.describe(check)}`;
    const isCalm = check.replica.troubles.every(
      ({ kind, from, byMs }) =>
        kind === 'stall' ||
        byMs < patienceMs ||
        from > check.answered ||
        history.settledAt({ ...check.replica, leftAt: Infinity }, from) < check.sent,
    );
    // A replica that crashes loses its connection, with the checks that were on it.
    const isAlive = check.answered < check.replica.leftAt;
    if (isDegraded(check) && isCalm && isAlive) yield `degraded on a healthy Redis: ${history.describe(check)}`;
  }
  for (const replica of history.replicas) {
    for (const { from, to } of replica.troubles.filter(
      ({ kind, byMs }) => kind === 'pause' || kind === 'late replies' || byMs > DEADLINE_MS,
    )) {
      let [waits, lastAnswered] = [0, from + 2];
      for (const { replica: at, sent, answered } of history.checks) {
        if (at !== replica || sent < lastAnswered || sent + DEADLINE_MS >= to || answered - sent < DEADLINE_MS)
          continue;
        // A stall extends a deadline, of a check or a probe. The slow reply then counts as an answer, and ends the row.
        [waits, lastAnswered] = [stalls(replica, lastAnswered, answered) ? 1 : waits + 1, answered];
        if (waits > 3) yield `replica ${replica.index} waited out ${waits} deadlines in a row`;
      }
    }
  }
}

const PROMISES = {
  '1. Never over the limit': redisKeepsTheLimit,
  '1. Never over the share': replicasKeepTheirShares,
  '1. Each share is small enough': replicasKnowTheirNumber,
  '2. No mark on a client inside its limit': noUndeservedDenial,
  '3. An honest Retry-After': retryAfterIsHonest,
  '4. Counted once': eachCheckCountsOnce,
  '5. Every slot is freed': everySlotIsFreed,
  '6. Admin changes hold': adminChangesHold,
  '7. Answered in time': answersComeInTime,
};

/** The first breach of each promise. */
export function breachesIn(history: History): string[] {
  const { faults, checks, lastLooks, schedule } = history;
  if (faults.length > 0) return [`7. No errors: ${faults[0]}`];
  if (
    checks.some(({ decision }) => !decision) ||
    lastLooks.filter(({ degraded }) => !degraded).length < schedule.clients.length
  )
    return ['7. Every check is answered'];
  return Object.entries(PROMISES).flatMap(([promise, find]) => {
    const [breach] = find(history);
    return breach ? `${promise}: ${breach}` : [];
  });
}
