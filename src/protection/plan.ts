import type { Policy } from '../policy/policy.js';
import { AT_REST, type Control, combined, type LoadReport, step } from './controller.js';

/** What one process has seen lately, by the name of each signal and service. */
export interface Report {
  readonly signals: Record<string, { outcomes: number; errors: number }>;
  readonly services: Record<string, LoadReport>;
}

export interface ServicePlan {
  readonly control: Control;
  /** Of what is offered, the part that is admitted. */
  readonly share: number;
  /** What each process may admit a second, by its id. */
  readonly budgets: Record<string, number>;
}

/** What all processes do until the next step. Times are on the board's clock. */
export interface Plan {
  readonly time: number;
  /** For each signal that has been raised: until when. */
  readonly raised: Record<string, number>;
  readonly services: Record<string, ServicePlan>;
}

export const NO_PLAN: Plan = { time: 0, raised: {}, services: {} };

export const own = <Value>(record: Record<string, Value>, name: string): Value | undefined =>
  Object.hasOwn(record, name) ? record[name] : undefined;

/** The next plan, from the reports of all processes by their ids. */
export function nextPlan(
  { signals, services }: Policy,
  plan: Plan,
  reports: [id: string, report: Report][],
  now: number,
): Plan {
  const raised = signals.map(({ name, errorShare, minSamples, coolDownMs }) => {
    const sum = (key: 'outcomes' | 'errors'): number =>
      reports.reduce((total, [, report]) => total + (own(report.signals, name)?.[key] ?? 0), 0);
    const failing = sum('outcomes') >= minSamples && sum('errors') > errorShare * sum('outcomes');
    return [name, failing ? now + coolDownMs : (own(plan.raised, name) ?? 0)];
  });

  const controlled = services.map((service): [string, ServicePlan] => {
    const loads = reports.flatMap(([id, report]) => {
      const load = own(report.services, service.name);
      return load ? [{ id, load }] : [];
    });
    const total = combined(loads.map(({ load }) => load));
    const control = step(service, own(plan.services, service.name)?.control ?? AT_REST, total);
    const { budget } = control;
    if (budget === undefined) return [service.name, { control, share: 1, budgets: {} }];
    // An idle process keeps a sliver, for the first request that reaches it.
    const budgets = loads.map(({ id, load }) => [
      id,
      (budget * (load.offered + 0.1)) / (total.offered + 0.1 * loads.length),
    ]);
    return [
      service.name,
      { control, share: Math.min(1, budget / total.offered), budgets: Object.fromEntries(budgets) },
    ];
  });
  return { time: now, raised: Object.fromEntries(raised), services: Object.fromEntries(controlled) };
}
