import type { Outcome } from '../../engine/protector.js';
import type { Checks } from '../checks.js';
import { readTicket, TICKET_HEADER } from '../ticket.js';
import { defineMethod, type Method } from './method.js';

type Duration = { seconds: unknown; nanos: number } | null;

interface LogEntry {
  commonProperties: {
    timeToFirstUpstreamTxByte: Duration;
    timeToFirstUpstreamRxByte: Duration;
    duration: Duration;
    intermediateLogEntry: boolean;
    metadata: { filterMetadata: Record<string, { fields: Record<string, { stringValue?: string }> }> } | null;
  } | null;
  response: { responseCode: { value: number } | null } | null;
}

const toMs = (duration: NonNullable<Duration>): number => Number(duration.seconds) * 1000 + duration.nanos / 1e6;

/** Latency runs from when the backend was asked to when it began to answer, so it has none of Weir's delay in it. */
function outcomeOf({ commonProperties: common, response }: LogEntry): Outcome {
  const asked = common?.timeToFirstUpstreamTxByte;
  const answered = common?.timeToFirstUpstreamRxByte ?? common?.duration;
  const status = response?.responseCode?.value || undefined;
  return {
    status,
    hasHungUp: status === undefined,
    latencyMs: asked && answered ? Math.max(0, toMs(answered) - toMs(asked)) : undefined,
  };
}

/** Handles one message of Envoy's stream. A request that Weir denied has no ticket, and so is no outcome. */
export function accessLogMethod({ engine }: Checks): Method {
  return defineMethod(
    'envoy.service.accesslog.v3.AccessLogService',
    'StreamAccessLogs',
    async ({ httpLogs }: { httpLogs: { logEntry: LogEntry[] } | null }) => {
      const ended = (httpLogs?.logEntry ?? []).filter(
        ({ commonProperties }) => !commonProperties?.intermediateLogEntry,
      );
      const reports = ended.flatMap((entry) => {
        const tickets = Object.values(entry.commonProperties?.metadata?.filterMetadata ?? {}).flatMap(
          ({ fields }) => fields[TICKET_HEADER]?.stringValue || [],
        );
        return tickets.map(async (ticket) => engine.report(readTicket(ticket), outcomeOf(entry)));
      });
      await Promise.all(reports);
      return { response: {} };
    },
  );
}
