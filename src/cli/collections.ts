import { constants, type PerformanceEntry, PerformanceObserver } from 'node:perf_hooks';

export const { NODE_PERFORMANCE_GC_INCREMENTAL: MARKING, NODE_PERFORMANCE_GC_MAJOR: FULL_COLLECTION } = constants;

type GcEntry = PerformanceEntry & { readonly detail: { readonly kind: number } };
type Listener = (kind: number, startTime: number) => void;

const listeners: Listener[] = [];
const observer = new PerformanceObserver((list) => {
  for (const { detail, startTime } of list.getEntries() as GcEntry[])
    for (const listener of listeners) listener(detail.kind, startTime);
});

/** Tells of each piece of the garbage collector's work, soon after it. */
export function onCollection(listener: Listener): void {
  if (listeners.push(listener) === 1) observer.observe({ entryTypes: ['gc'] });
}
