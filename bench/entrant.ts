import { metricValue } from '../test/support/metrics.js';
import type { Case } from './cases.js';
import type { Connect } from './client/client.js';
import { applyLoad, type Load } from './client/load.js';
import { type Offer, offerLoad } from './client/open-loop.js';
import { CONTENDERS, type Contender, type ContenderName } from './contenders.js';
import { startEnvoyBefore } from './envoy.js';
import type { Peer } from './options.js';
import type { Deployment } from './redis.js';
import { processCpuUs, redisUsage, residentMiB, untilIdle } from './usage.js';
import { callCycle, THROUGH_ENVOY } from './wires.js';
import { HEADLINE, limitsPerCheck, requestsOf } from './workload.js';

export interface Arena extends Case {
  redis: Deployment;
  peer?: Peer;
  /** Another build's `weir`, to run in place of this one's. */
  earlier?: string;
}

export type Entrant = Awaited<ReturnType<typeof enter>>;

let populations = 0;

/** Starts a contender for a case. Each measurement fails unless its decisions were right. */
export async function enter(chosen: ContenderName, { redis, peer, earlier, behindEnvoy, inFlight, ...arena }: Arena) {
  const contender: Contender = CONTENDERS[chosen];
  const name = earlier ? ('earlier' as const) : chosen;
  const workload = { ...HEADLINE, ...arena.workload, ...contender.workload };
  const service = await contender.start({ workload, redisUrl: redis.url, peer, earlier });
  const { host, port } = behindEnvoy ? await startEnvoyBefore(service, contender.wire.domain!) : service;
  const wire = behindEnvoy ? THROUGH_ENVOY : contender.wire;
  const connect: Connect = (listener) => wire.connect({ host, port }, listener);
  const nextCall = callCycle(wire, requestsOf(workload, populations++));
  const total = { allowed: 0, denied: 0 };

  function expect(holds: boolean, complaint: string): void {
    if (!holds) throw new Error(`${name}: ${complaint}`);
  }

  async function usage() {
    const masters = await Promise.all(redis.masters.map(redisUsage));
    return { serviceUs: processCpuUs(service.pid), clientUs: processCpuUs(process.pid), masters };
  }

  async function run(load: Load) {
    const outcome = await applyLoad(connect, nextCall, { ...load, maxInFlight: inFlight }).catch((cause) => {
      throw new Error(`${name}: ${cause.message}`, { cause });
    });
    total.allowed += outcome.allowed * wire.checksPerCall;
    total.denied += outcome.denied * wire.checksPerCall;
    const due = Math.min(total.allowed + total.denied, workload.subjects * workload.count);
    expect(total.allowed === due, `allowed ${total.allowed} checks, where ${due} should pass`);
    return outcome;
  }

  async function degradedSoFar(): Promise<number> {
    return service.metrics ? metricValue(await service.metrics(), 'weir_degraded_checks_total') : 0;
  }

  return {
    name,

    async atFullLoad(seconds: number) {
      const before = await usage();
      const { allowed, denied, elapsedMs } = await run({ seconds });
      const after = await usage();
      const checks = (allowed + denied) * wire.checksPerCall;
      const masters = after.masters.map(({ cpuUs, commands }, index) => ({
        cpuUs: cpuUs - before.masters[index]!.cpuUs,
        commands: commands - before.masters[index]!.commands,
      }));
      // A service that lacks the domain allows everything, and fast. One command is our own INFO.
      const reachedRedis = masters.every(({ commands }) => commands > 1 + checks / 1000);
      expect(contender.empty || workload.flood || reachedRedis, `counted nothing in a master of ${redis.url}`);
      const mastersUs = masters.map(({ cpuUs }) => (contender.empty ? 0 : cpuUs / checks));
      return {
        checksPerSecond: (checks * 1000) / elapsedMs,
        serviceCpuUs: (after.serviceUs - before.serviceUs) / checks,
        redisCpuUs: mastersUs.reduce((sum, each) => sum + each),
        busiestMasterCpuUs: Math.max(...mastersUs),
        clientCpuUs: (after.clientUs - before.clientUs) / checks,
        rssMiB: residentMiB(service.pid),
      };
    },

    async atFixedRate(seconds: number, checksPerSecond: number) {
      const { latenciesMs } = await run({ seconds, callsPerSecond: checksPerSecond / wire.checksPerCall });
      latenciesMs.sort((a, b) => a - b);
      const quantile = (share: number) => latenciesMs[Math.ceil(latenciesMs.length * share) - 1]!;
      return { p50Ms: quantile(0.5), p99Ms: quantile(0.99) };
    },

    /** Only for a contender that speaks gRPC. */
    async overloaded(offer: Offer) {
      const degradedBefore = await degradedSoFar();
      const clientUsBefore = processCpuUs(process.pid);
      const { offered, written, inTime, lostConnections } = await offerLoad({ host, port }, nextCall, offer);
      const clientUs = processCpuUs(process.pid) - clientUsBefore;
      expect(inTime.denied === 0, `denied ${inTime.denied} checks, where all should pass`);
      // A service that is still working off its backlog would slow the next contender's round.
      expect(await untilIdle(service.pid), 'stayed busy after the overload had ended');
      // A verdict made without Redis is quick, and must not pass for one in time.
      const degraded = (await degradedSoFar()) - degradedBefore;
      return {
        offeredPerSecond: offered / offer.seconds,
        writtenPerSecond: written / offer.seconds,
        inTimePerSecond: Math.max(0, inTime.allowed - degraded) / offer.seconds,
        lostConnections,
        clientCpuUs: clientUs / offered,
      };
    },

    /** Left to the end, since a scrape of 10,000 rules leaves garbage that the next round would pay for. */
    async auditMetrics() {
      const metrics = await service.metrics?.();
      if (metrics === undefined) return;
      const degraded = metricValue(metrics, 'weir_degraded_checks_total');
      expect(degraded === 0, `${degraded} checks were degraded`);
      const applied = metricValue(metrics, 'weir_decisions_total', { outcome: 'allowed' }) / total.allowed;
      const due = limitsPerCheck(workload);
      expect(workload.flood || applied === due, `${applied} limits applied, not ${due}`);
    },
  };
}
