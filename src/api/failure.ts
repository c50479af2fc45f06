import { InvalidInput } from '../request/request.js';

const KINDS = {
  invalid_request: { status: 400, grpcCode: 3 },
  unauthorized: { status: 401, grpcCode: 16 },
  overloaded: { status: 503, grpcCode: 8 },
  unavailable: { status: 503, grpcCode: 14 },
  not_found: { status: 404, grpcCode: 5 },
  ticket_expired: { status: 410, grpcCode: 9 },
  internal_error: { status: 500, grpcCode: 13 },
} as const;

/** Why a call got no decision, in the terms of both HTTP and gRPC. */
export class Refusal extends Error {
  readonly error: keyof typeof KINDS;
  readonly status: number;
  readonly grpcCode: number;

  constructor(error: keyof typeof KINDS, message: string) {
    super(message);
    this.error = error;
    this.status = KINDS[error].status;
    this.grpcCode = KINDS[error].grpcCode;
  }
}

export type FaultReporter = (error: Error) => void;

/** What is not the caller's mistake is Weir's own fault: it is reported, and its text stays in the log. */
export function failureOf(error: unknown, report: FaultReporter): Refusal {
  if (error instanceof Refusal) return error;
  if (error instanceof InvalidInput) return new Refusal('invalid_request', error.message);
  report(error as Error);
  return new Refusal('internal_error', 'Weir failed to decide; its log has the cause');
}
