import type { DomainService } from '../envoy/domain-service.js';
import type { Tracer } from '../telemetry/tracer.js';
import type { Checks } from './checks.js';
import type { FaultReporter } from './failure.js';
import type { GrpcObserver } from './grpc/observer.js';
import type { ServerCertificates } from './tls.js';
import type { TokenGuard } from './token.js';

/** What a listener serves. */
export interface Service {
  readonly checks: Checks;
  readonly domains: DomainService;
  readonly tracer?: Tracer;
  readonly reportFault: FaultReporter;
  readonly grpcObserver: GrpcObserver;
  /** Aborted when the process starts to shut down. */
  readonly draining: AbortSignal;
  /** False while it waits for the configuration that it needs to be of use. */
  isConfigured(): boolean;
  /** Set where checks need a token. */
  readonly guard: TokenGuard | undefined;
  metricsText(): Promise<string>;
}

export interface ListenSettings {
  readonly host: string;
  readonly port: number;
  readonly tls?: ServerCertificates;
}

/** Connections that may wait to be accepted. Past Node's 511, a gateway's burst would time out and pass unchecked. */
export const BACKLOG = 65_535;

export interface Listener {
  readonly address: string;
  /** Takes no more calls, and resolves once those under way are answered. */
  close(): Promise<void>;
}

export function hostAndPort(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}
