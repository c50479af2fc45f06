import { toResult } from '../../src/api/limiter.js';
import { DEFAULT_SWITCHES } from '../../src/envoy/switches.js';
import { Runtime } from '../../src/runtime/runtime.js';
import { parseRedisUrl } from '../../src/store/redis/url.js';
import { Metrics } from '../../src/telemetry/metrics.js';
import { onCleanUp } from './cleanup.js';
import { countAllowed } from './engine.js';
import { metricValue } from './metrics.js';

/** All of Weir but its listeners, in the test's own process: far quicker to start than `startWeir`. */
export async function startReplica(
  policy: object,
  url?: string,
  redis: { timeoutMs?: number; tls?: object } = {},
  switches?: object,
) {
  const lines: string[] = [];
  const write = (...parts) => lines.push(JSON.stringify(parts));
  const metrics = new Metrics();
  const runtime = new Runtime({
    policy: { value: policy },
    redis: url ? { target: parseRedisUrl(url), timeoutMs: 5000, ...redis } : undefined,
    log: { debug: write, info: write, warn: write, error: write },
    metrics,
    switches: { ...DEFAULT_SWITCHES, ...switches },
  });
  onCleanUp(() => runtime.close());
  await runtime.started;
  const { checks } = runtime;
  const check = async (input: object = {}) => toResult(checks, await checks.check(input));
  return {
    runtime,
    metrics,
    check,
    adjust: async (input: object) => toResult(checks, await checks.adjust(input)),
    passing: (count: number, input: object = {}) => countAllowed(count, () => check(input)),
    metric: async (name: string, labels?) => metricValue(await metrics.registry.metrics(), name, labels),
    log: () => lines.join('\n'),
  };
}
