import { parseRatio, VariableReader } from '../envoy/variables.js';
import { parseChoice } from '../policy/fields.js';
import type { Log } from '../telemetry/log.js';
import type { Tracer, TracingSettings } from '../telemetry/tracer.js';

const PROTOCOLS = ['http/protobuf', 'http/json', 'grpc'] as const;

function isAskedFor(variables: VariableReader): boolean {
  const exporters = variables.text('OTEL_TRACES_EXPORTER')?.toLowerCase();
  if (variables.text('OTEL_SDK_DISABLED')?.toLowerCase() === 'true' || exporters?.includes('otlp') === false)
    return false;
  if (variables.text('TRACING_ENABLED')) return variables.isOn('TRACING_ENABLED');
  return Boolean(
    exporters ?? variables.text('OTEL_EXPORTER_OTLP_TRACES_ENDPOINT') ?? variables.text('OTEL_EXPORTER_OTLP_ENDPOINT'),
  );
}

/** From OpenTelemetry's variables, and envoyproxy/ratelimit's. The SDK reads the rest of its own. */
export function readTracingSettings(variables: VariableReader): TracingSettings | undefined {
  if (!isAskedFor(variables)) return undefined;
  const protocolIn = (name: string): TracingSettings['protocol'] | undefined =>
    variables.value(name, (written) => (/^http$/i.test(written) ? PROTOCOLS[0] : parseChoice(written, PROTOCOLS)));
  return {
    protocol:
      protocolIn('OTEL_EXPORTER_OTLP_TRACES_PROTOCOL') ??
      protocolIn('OTEL_EXPORTER_OTLP_PROTOCOL') ??
      protocolIn('TRACING_EXPORTER_PROTOCOL') ??
      PROTOCOLS[0],
    samplingRate: variables.value('TRACING_SAMPLING_RATE', parseRatio),
    service: {
      'service.name':
        variables.text('TRACING_SERVICE_NAME') ?? (variables.text('TRACING_ENABLED') ? 'RateLimit' : 'weir'),
      'service.namespace': variables.text('TRACING_SERVICE_NAMESPACE'),
      'service.instance.id': variables.text('TRACING_SERVICE_INSTANCE_ID'),
    },
  };
}

/** The SDK is loaded only if tracing is on. */
export async function startTracer(log: Log): Promise<Tracer | undefined> {
  const settings = readTracingSettings(new VariableReader(process.env));
  return settings && new (await import('../telemetry/tracer.js')).Tracer(settings, log);
}
