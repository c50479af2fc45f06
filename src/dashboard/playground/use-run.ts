import { useEffect, useRef, useState } from 'preact/hooks';
import { api, type CheckResult } from '../api.js';
import { type ApiError, asApiError } from '../request.js';

export const MAX_PER_SECOND = 50;
export const MAX_SECONDS = 120;
/** A slow Weir gets fewer checks instead of a queue, and the browser keeps connections free for edits. */
const MAX_IN_FLIGHT = 4;
const RESULTS_KEPT = 200;
const TURNS_WATCHED = 20;

export interface Plan {
  request: object;
  perSecond: number;
  seconds: number;
}

export interface Progress {
  allowed: number;
  denied: number;
  /** Oldest first. */
  recent: (CheckResult & { number: number })[];
  /** Outlasts the denials, so that its form stays under the user's hands. */
  denyingRule?: string;
  error?: ApiError;
}

const NOTHING_SENT: Progress = { allowed: 0, denied: 0, recent: [] };

function withResult({ allowed, denied, recent, denyingRule }: Progress, result: CheckResult): Progress {
  // Two rules may deny by turns; the form stays with one for as long as it takes part.
  const stillDenies = recent.slice(-TURNS_WATCHED).some(({ allowed, rule }) => !allowed && rule === denyingRule);
  return {
    allowed: allowed + Number(result.allowed),
    denied: denied + Number(!result.allowed),
    recent: [...recent.slice(1 - RESULTS_KEPT), { ...result, number: allowed + denied + 1 }],
    denyingRule: result.allowed || result.error === 'blocked' || stillDenies ? denyingRule : result.rule,
  };
}

/** Sends a plan's checks until it ends, one fails, or the user stops it or leaves the page. */
export function useRun() {
  const [progress, setProgress] = useState(NOTHING_SENT);
  const [running, setRunning] = useState(false);
  const timer = useRef<number | undefined>(undefined);
  const latestPlan = useRef<Plan>(null);

  function stop() {
    clearInterval(timer.current);
    setRunning(false);
  }

  function start(plan: Plan) {
    const perSecond = Math.min(plan.perSecond, MAX_PER_SECOND);
    const seconds = Math.min(plan.seconds, MAX_SECONDS);
    const endsAt = performance.now() + seconds * 1000;
    let unsent = perSecond * seconds;
    let inFlight = 0;

    async function send() {
      if (unsent <= 0 || performance.now() > endsAt) return stop();
      if (inFlight >= MAX_IN_FLIGHT) return;
      unsent--;
      inFlight++;
      try {
        const result = await api.check(plan.request);
        if (latestPlan.current === plan) setProgress((before) => withResult(before, result));
      } catch (failure) {
        if (latestPlan.current !== plan) return;
        stop();
        setProgress((before) => ({ ...before, error: asApiError(failure) }));
      } finally {
        inFlight--;
      }
    }

    stop();
    latestPlan.current = plan;
    setProgress(NOTHING_SENT);
    setRunning(true);
    timer.current = setInterval(send, 1000 / perSecond);
    send();
  }

  useEffect(() => () => clearInterval(timer.current), []);
  return { progress, running, start, stop };
}
