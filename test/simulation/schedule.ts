import fc from 'fast-check';

/** Clients send for this long, and faults start within it. */
export const TRAFFIC_MS = 5000;

const moment = fc.nat(TRAFFIC_MS - 1);
const replica = fc.nat(5);
const period = fc.constantFrom('1s', '2s', '1min');
const rate = (counts = fc.integer({ min: 1, max: 12 })) => fc.tuple(counts, period).map((parts) => parts.join('/'));
const optional = <Value>(value: fc.Arbitrary<Value>) => fc.option(value, { nil: undefined, freq: 2 });

const quota = fc.oneof(
  fc.record({ rate: rate() }),
  fc.record({ rate: rate(fc.constant(70)) }),
  fc.record({ rate: rate(fc.integer({ min: 4, max: 12 })), burst: fc.integer({ min: 1, max: 4 }) }),
  fc.record({ algorithm: fc.constant('fixed-window'), rate: rate() }),
  fc.record({
    algorithm: fc.constant('token-bucket'),
    rate: rate(),
    burst: optional(fc.integer({ min: 1, max: 12 })),
    queue: optional(fc.integer({ min: 1, max: 4 })),
    refill: fc.constantFrom('continuous', 'continuous', 'interval'),
  }),
);
const slots = fc.record({ concurrent: fc.integer({ min: 1, max: 5 }), timeout: fc.constantFrom('5min', '1500ms') });

const rule = fc.record({
  limit: fc.oneof(fc.tuple(quota), fc.tuple(quota), fc.tuple(slots), fc.tuple(quota, slots)),
  penalty: fc.constantFrom(undefined, undefined, undefined, '1500ms', '1h'),
  shadow: fc.constantFrom(false, false, false, false, true),
  onStoreFailure: fc.constantFrom('local', 'local', 'local', 'local', 'allow', 'deny'),
});

const client = fc.record({
  /** `even` and `bursts` send as much as the first limit allows. `obeying` waits out each Retry-After. */
  pace: fc.constantFrom('even', 'bursts', 'greedy', 'obeying'),
  cost: fc.constantFrom(1, 1, 1, 2, 3),
  /** What its reports say that a request cost, where the rules have a unit. With countIf, only 0 does not count. */
  used: fc.constantFrom(0, 0, 1, 2, 4),
  startMs: fc.nat(600),
  /** Without one, it goes round all replicas. */
  pinnedTo: optional(replica),
  reportAfterMs: fc.constantFrom(5, 120, 700),
  reportsTo: fc.constantFrom('same', 'next', 'both'),
});

const lasting = fc.constantFrom(30, 170, 450, 1200, 2600);
/** Without one, the fault hits every replica. */
const victim = optional(replica);

const event = fc.oneof(
  fc.record({ kind: fc.constant('cut'), atMs: moment, forMs: lasting, victim }),
  fc.record({ kind: fc.constant('pause'), atMs: moment, forMs: lasting, victim }),
  fc.record({ kind: fc.constant('slow'), atMs: moment, forMs: lasting, victim, byMs: fc.constantFrom(40, 150) }),
  fc.record({ kind: fc.constant('late replies'), atMs: moment, forMs: lasting, victim }),
  fc.record({ kind: fc.constant('lost reply'), atMs: moment, forMs: fc.constant(450), victim }),
  fc.record({ kind: fc.constant('restart'), atMs: moment, forMs: lasting, snapshotAgeMs: optional(fc.nat(3000)) }),
  fc.record({ kind: fc.constant('stall'), atMs: moment, forMs: lasting, victim: replica }),
  fc.record({ kind: fc.constant('join'), atMs: moment }),
  fc.record({ kind: fc.constantFrom('leave', 'crash'), atMs: moment, victim: replica }),
  fc.record({ kind: fc.constant('reload'), atMs: moment, victim }),
);

/** Sets a rule's or a user's limit to `value`, or with none deletes it. A job makes one such change after another. */
const adminJob = fc.record({
  atMs: moment,
  everyMs: fc.constantFrom(20, 250),
  replica,
  changes: fc.array(
    fc.record({
      of: fc.constantFrom('rule', 'user'),
      name: fc.nat(3),
      value: optional(fc.integer({ min: 1, max: 999 })),
    }),
    {
      minLength: 1,
      maxLength: 12,
      size: 'max',
    },
  ),
});

export const schedules = fc.record({
  replicas: fc.integer({ min: 1, max: 5 }),
  /** What makes every rule's charges reservations. */
  budget: fc.constantFrom(undefined, undefined, 'unit', 'countIf'),
  rules: fc.array(rule, { minLength: 1, maxLength: 2 }),
  clients: fc.array(client, { minLength: 1, maxLength: 3 }),
  events: fc.array(event, { maxLength: 6, size: 'max' }),
  adminJobs: fc.array(adminJob, { maxLength: 2 }),
  /** The deadline that every check names, as Envoy's default one. */
  callerTimeoutMs: fc.constantFrom(undefined, undefined, undefined, 20),
});

export type Schedule = typeof schedules extends fc.Arbitrary<infer Value> ? Value : never;
