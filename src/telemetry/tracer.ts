import { AsyncLocalStorage } from 'node:async_hooks';
import type { EngineObserver, Ruling } from '../engine/observer.js';
import { extended } from '../extended.js';
import type { RuleClaim } from '../policy/policy.js';
import { VERSION } from '../version.js';
import { type Log, throttled } from './log.js';
import * as otel from './otel-sdk.js';

const EXPORTERS = { 'http/protobuf': otel.ProtobufExporter, 'http/json': otel.JsonExporter, grpc: otel.GrpcExporter };
const MAX_RULES_AN_OUTCOME = 100;
const CLOSE_TIMEOUT_MS = 2000;

export interface TracingSettings {
  readonly protocol: keyof typeof EXPORTERS;
  /** For calls that come without a trace. Otherwise the caller's choice stands. */
  readonly samplingRate: number | undefined;
  readonly service: Record<string, string | undefined>;
}

export type HeaderReader = (name: string) => string | string[] | undefined;
type SpanAttributes = Record<string, string | number | boolean>;

/** What was decided during one call, which may hold several checks. */
interface Findings {
  readonly rules: Partial<Record<Ruling, Set<string>>>;
  allowed?: boolean;
  degraded?: boolean;
}

export interface OpenSpan {
  /** The decisions that `work` leads to are this span's. */
  during<Result>(work: () => Result): Result;
  /** `hasFailed` is for Weir's own failure, and not for a denial or bad input. */
  end(attributes: SpanAttributes, hasFailed: boolean): void;
}

const HEADERS = { get: (header: HeaderReader, name: string) => header(name), keys: () => [] };

/** Gives each call a span in its caller's trace. A span holds the names of rules, and none of the caller's values. */
export class Tracer implements EngineObserver {
  readonly #provider: otel.BasicTracerProvider;
  readonly #findings = new AsyncLocalStorage<Findings | undefined>();
  /** The last one that finds a trace wins. */
  readonly #propagator = new otel.CompositePropagator({
    propagators: [new otel.B3Propagator(), new otel.W3CTraceContextPropagator()],
  });

  constructor({ protocol, samplingRate, service }: TracingSettings, log: Log) {
    otel.setGlobalErrorHandler(
      throttled((error, suppressed) =>
        log.warn(
          { suppressed },
          `Could not export traces: ${typeof error === 'string' ? error : error.message || error.code}`,
        ),
      ),
    );
    const resource = otel
      .defaultResource()
      .merge(otel.resourceFromAttributes({ ...service, 'service.version': VERSION }))
      .merge(otel.detectResources({ detectors: [otel.envDetector] }));
    const root = samplingRate === undefined ? undefined : new otel.TraceIdRatioBasedSampler(samplingRate);
    this.#provider = new otel.BasicTracerProvider({
      resource,
      ...(root && { sampler: new otel.ParentBasedSampler({ root }) }),
      spanProcessors: [new otel.BatchSpanProcessor(new EXPORTERS[protocol]())],
    });
  }

  open(name: string, header: HeaderReader): OpenSpan {
    const parent = this.#propagator.extract(otel.ROOT_CONTEXT, header, HEADERS);
    const span = this.#provider.getTracer('weir', VERSION).startSpan(name, { kind: otel.SpanKind.SERVER }, parent);
    // Even then the context is replaced: a call may be started from the end of another.
    if (!span.isRecording()) return { during: (work) => this.#findings.run(undefined, work), end() {} };
    const findings: Findings = { rules: {} };
    return {
      during: (work) => this.#findings.run(findings, work),
      end(attributes, hasFailed) {
        span.setAttributes(
          extended(attributes, { 'weir.allowed': findings.allowed, 'weir.degraded': findings.degraded }),
        );
        for (const [ruling, rules] of Object.entries(findings.rules))
          span.setAttribute(`weir.rules.${ruling}`, [...rules]);
        if (hasFailed) span.setStatus({ code: otel.SpanStatusCode.ERROR });
        span.end();
      },
    };
  }

  ruled({ rule }: RuleClaim, ruling: Ruling): void {
    const rules = this.#findings.getStore()?.rules;
    if (!rules) return;
    rules[ruling] ??= new Set();
    if (rules[ruling].size < MAX_RULES_AN_OUTCOME) rules[ruling].add(rule.name);
  }

  checked({ allowed, degraded }: { allowed: boolean; degraded: boolean }): void {
    const findings = this.#findings.getStore();
    if (!findings) return;
    findings.allowed = allowed && findings.allowed !== false;
    findings.degraded ||= degraded;
  }

  /** Sends the last spans, unless the collector is away. */
  async close(): Promise<void> {
    const timeout = new Promise((resolve) => setTimeout(resolve, CLOSE_TIMEOUT_MS).unref());
    await Promise.race([this.#provider.shutdown().catch(() => {}), timeout]);
  }
}
