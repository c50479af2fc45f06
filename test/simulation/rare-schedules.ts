const client = { startMs: 0, reportsTo: 'same' };
const ruleOf = (limit) => [{ limit: [limit], shadow: false, onStoreFailure: 'local' }];

/** Schedules that the seeds of `npm test` do not reach. */
export const RARE_SCHEDULES = {
  "a bucket's reservation is written back in vain, and again much later": {
    replicas: 1,
    budget: 'countIf',
    rules: ruleOf({ rate: '9/1s', burst: 2 }),
    clients: [{ ...client, pace: 'greedy', cost: 1, used: 1, reportAfterMs: 5 }],
    events: [{ kind: 'pause', atMs: 131, forMs: 2600 }],
    adminJobs: [],
  },
  'a reservation is written back among hits that share an entry': {
    replicas: 2,
    budget: 'unit',
    rules: ruleOf({ rate: '70/1s' }),
    clients: [{ ...client, pace: 'even', cost: 3, used: 1, reportAfterMs: 120 }],
    events: [{ kind: 'cut', atMs: 0, forMs: 30 }],
    adminJobs: [],
  },
  'a bucket that refills in steps is charged without Redis just before a step': {
    replicas: 1,
    rules: ruleOf({ algorithm: 'token-bucket', rate: '2/2s', refill: 'interval' }),
    clients: [{ ...client, pace: 'even', cost: 1, used: 0, reportAfterMs: 5 }],
    events: [{ kind: 'cut', atMs: 489, forMs: 1200 }],
    adminJobs: [],
  },
  'an overdraft is reported in one window, and answered in the next': {
    replicas: 1,
    budget: 'unit',
    rules: ruleOf({ algorithm: 'fixed-window', rate: '1/1s' }),
    clients: [{ ...client, pace: 'even', cost: 1, used: 4, startMs: 580, reportAfterMs: 120 }],
    events: [{ kind: 'pause', atMs: 0, forMs: 1200 }],
    adminJobs: [],
  },
  'a check that its caller gave up on reaches Redis after its report': {
    replicas: 2,
    rules: [{ limit: [{ concurrent: 1, timeout: '5min' }], shadow: false, onStoreFailure: 'local' }],
    clients: [
      { pace: 'greedy', cost: 1, used: 0, startMs: 0, reportAfterMs: 5, reportsTo: 'next' },
      { pace: 'even', cost: 1, used: 0, startMs: 0, reportAfterMs: 5, reportsTo: 'same' },
    ],
    events: [{ kind: 'pause', atMs: 651, forMs: 170, victim: 3 }],
    adminJobs: [],
    callerTimeoutMs: 20,
  },
  'Redis counts a check well after its caller gave up on it': {
    replicas: 1,
    rules: ruleOf({ rate: '1/1s' }),
    clients: [{ ...client, pace: 'greedy', cost: 1, used: 0, startMs: 72, reportAfterMs: 5 }],
    events: [{ kind: 'pause', atMs: 0, forMs: 170 }],
    adminJobs: [],
    callerTimeoutMs: 20,
  },
  'a replica stalls before it reads that Redis ran a check too late, and its caller has gone': {
    replicas: 1,
    rules: ruleOf({ concurrent: 1, timeout: '1500ms' }),
    clients: [
      { ...client, pace: 'even', cost: 1, used: 0, reportAfterMs: 120 },
      { ...client, pace: 'even', cost: 1, used: 0, startMs: 312, reportAfterMs: 5 },
    ],
    events: [
      { kind: 'pause', atMs: 261, forMs: 170 },
      { kind: 'stall', atMs: 334, forMs: 2600, victim: 0 },
    ],
    adminJobs: [],
    callerTimeoutMs: 20,
  },
  'one replica starts a second penalty while another remembers a denial': {
    replicas: 2,
    rules: [
      ...ruleOf({ rate: '12/1s' }),
      { ...ruleOf({ algorithm: 'token-bucket', rate: '1/2s' })[0], penalty: '1500ms' },
    ],
    clients: [{ ...client, pace: 'even', cost: 1, used: 0, pinnedTo: 1, reportAfterMs: 5 }],
    events: [{ kind: 'stall', atMs: 3751, forMs: 30, victim: 1 }],
    adminJobs: [],
  },
  'one replica stalls just as another writes back to a slow Redis': {
    replicas: 2,
    rules: ruleOf({ concurrent: 1, timeout: '5min' }),
    clients: [{ pace: 'greedy', cost: 1, used: 0, startMs: 432, reportAfterMs: 5, reportsTo: 'both' }],
    events: [
      { kind: 'slow', atMs: 2000, forMs: 2600, byMs: 150 },
      { kind: 'stall', atMs: 2305, forMs: 170, victim: 0 },
    ],
    adminJobs: [],
  },
};
