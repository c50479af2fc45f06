import type { Reservation } from '../engine/holds.js';
import { RUN_LENGTH, type Ticket } from '../engine/protector.js';
import { extended } from '../extended.js';
import { STATUS_PATTERN } from '../policy/budget.js';
import { isTimezone } from '../policy/timezone.js';
import { z } from '../policy/zod.js';
import { InvalidInput } from '../request/request.js';
import type { Algorithm, Limit } from '../store/store.js';

/** Where a gateway finds the ticket: a header of an HTTP reply, or this key of a gRPC reply's dynamic metadata. */
export const TICKET_HEADER = 'x-weir-ticket';

const stem = z.string().regex(/^\{[^{}]+\}:[^{}]+:$/);
const duration = z.int().min(1).max(1e12);
const amount = z
  .int()
  .min(0)
  .max(2 ** 41);

/** By the first letter of a limit's id. */
const ALGORITHM_OF: Record<string, Algorithm> = {
  s: 'sliding-window',
  t: 'token-bucket',
  b: 'token-bucket',
  f: 'fixed-window',
};

// Tuples keep a ticket short, since it travels in a header.
const limitSchema = z.tuple([
  z.string().regex(/^[stbf][\d.]{1,16}(?:mo|w)?$/),
  duration,
  amount,
  amount,
  z.object({
    queue: amount.optional(),
    stepwise: z.boolean().optional(),
    months: z.int().min(1).max(200).optional(),
    offsetMs: duration.optional(),
    timezone: z.string().refine(isTimezone).optional(),
  }),
]);
const reservationSchema = z.tuple([
  stem,
  amount,
  duration,
  z.array(limitSchema).min(1),
  z.object({
    unit: z.string().optional(),
    weight: amount.optional(),
    countIf: z.array(z.string().regex(STATUS_PATTERN)).readonly().optional(),
  }),
]);

type WrittenReservation = z.output<typeof reservationSchema>;

function packed({ stem, amount, limits, unit, weight, countIf }: Reservation): WrittenReservation {
  const packedLimits = limits.map(
    ({ id, periodMs, count, size, queue, stepwise, months, offsetMs, timezone }): z.output<typeof limitSchema> => [
      id,
      periodMs,
      count,
      size,
      { queue, stepwise, months, offsetMs, timezone },
    ],
  );
  return [
    stem,
    amount,
    limits[0]!.settleMs!,
    packedLimits,
    { unit, weight: weight === 1 ? undefined : weight, countIf },
  ];
}

function unpacked([stem, amount, settleMs, limits, { weight = 1, ...budget }]: WrittenReservation): Reservation {
  const toLimit = ([id, periodMs, count, size, more]: z.output<typeof limitSchema>): Limit => ({
    id,
    algorithm: ALGORITHM_OF[id[0]!]!,
    role: 'quota',
    periodMs,
    count,
    size,
    settleMs,
    ...more,
  });
  return extended(budget, { weight, stem, amount, limits: limits.map(toLimit) });
}

const ticketSchema = z.object({
  held: z
    .object({
      id: z.string().regex(/^[0-9a-f]{16}$/),
      at: z.int().min(0).max(1e14),
      slots: z.array(z.tuple([stem, duration])).max(256),
      reservations: z.array(reservationSchema.transform(unpacked)).max(1024).optional(),
      unconfirmed: z.boolean().optional(),
    })
    .optional(),
  signals: z.array(z.string()).max(256).optional(),
  service: z.string().optional(),
  at: z.int().min(0).max(1e14).optional(),
  serial: z.tuple([z.string().regex(/^[0-9a-f]{12}$/), z.int().min(0).lt(RUN_LENGTH)]).optional(),
});

export function writeTicket(ticket: Ticket | undefined): string | undefined {
  if (!ticket) return undefined;
  const { held } = ticket;
  const reservations = held?.reservations?.length ? held.reservations.map(packed) : undefined;
  return Buffer.from(JSON.stringify({ ...ticket, held: held && { ...held, reservations } })).toString('base64url');
}

export function readTicket(text: string): Ticket {
  try {
    return ticketSchema.parse(JSON.parse(Buffer.from(text, 'base64url').toString()));
  } catch {
    throw new InvalidInput('ticket: not one that Weir gave');
  }
}

export const ticketMetadata = (ticket: Ticket | undefined): object | undefined =>
  ticket && { [TICKET_HEADER]: writeTicket(ticket) };
