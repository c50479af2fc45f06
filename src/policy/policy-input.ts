// Written by `npm run schema`.

/** Any string fits, since a variable's `'local'` has the type `string`. */
type Word<Known> = Known | (string & {});

type MatchInput = {
  path?: string | ReadonlyArray<string>;
  pathRegex?: string | ReadonlyArray<string>;
  method?: string | ReadonlyArray<string>;
  host?: string | ReadonlyArray<string>;
  ip?: string | {
    file: string | number | boolean;
  } | ReadonlyArray<string | {
    file: string | number | boolean;
  }>;
  user?: string | number | boolean | ReadonlyArray<string | number | boolean>;
  tier?: string | number | boolean | ReadonlyArray<string | number | boolean>;
  headers?: { readonly [key: string]: string | number | boolean | {
    regex: string;
  } | ReadonlyArray<string | number | boolean | {
    regex: string;
  }> | undefined };
  labels?: { readonly [key: string]: string | number | boolean | {
    regex: string;
  } | ReadonlyArray<string | number | boolean | {
    regex: string;
  }> | undefined };
  missing?: string | ReadonlyArray<string>;
} | ReadonlyArray<{
  path?: string | ReadonlyArray<string>;
  pathRegex?: string | ReadonlyArray<string>;
  method?: string | ReadonlyArray<string>;
  host?: string | ReadonlyArray<string>;
  ip?: string | {
    file: string | number | boolean;
  } | ReadonlyArray<string | {
    file: string | number | boolean;
  }>;
  user?: string | number | boolean | ReadonlyArray<string | number | boolean>;
  tier?: string | number | boolean | ReadonlyArray<string | number | boolean>;
  headers?: { readonly [key: string]: string | number | boolean | {
    regex: string;
  } | ReadonlyArray<string | number | boolean | {
    regex: string;
  }> | undefined };
  labels?: { readonly [key: string]: string | number | boolean | {
    regex: string;
  } | ReadonlyArray<string | number | boolean | {
    regex: string;
  }> | undefined };
  missing?: string | ReadonlyArray<string>;
}>;

type LimitInput = string | {
  algorithm?: Word<'sliding-window' | 'token-bucket' | 'fixed-window'>;
  rate?: string;
  burst?: number;
  refill?: Word<'continuous' | 'interval'>;
  queue?: number;
  /** The IANA zone whose calendar a fixed window follows. */
  timezone?: string;
  /** How many requests may be under way at once. */
  concurrent?: number;
  /** When a slot is freed if no outcome is reported. */
  timeout?: string;
} | ReadonlyArray<string | {
  algorithm?: Word<'sliding-window' | 'token-bucket' | 'fixed-window'>;
  rate?: string;
  burst?: number;
  refill?: Word<'continuous' | 'interval'>;
  queue?: number;
  /** The IANA zone whose calendar a fixed window follows. */
  timezone?: string;
  /** How many requests may be under way at once. */
  concurrent?: number;
  /** When a slot is freed if no outcome is reported. */
  timeout?: string;
}>;

export type PolicyInput = {
  $schema?: string;
  version?: number;
  identity?: {
    trustedProxies?: string | ReadonlyArray<string>;
    /** This many nearest hops are trusted, whatever their addresses. */
    trustedHops?: number;
    /** Where trusted proxies write the address of the client. */
    clientAddressHeader?: string;
    userHeader?: string;
    apiKeyHeader?: string;
    tierHeader?: string;
    fingerprintHeaders?: string | ReadonlyArray<string>;
    ipv6Prefix?: number;
  };
  headers?: {
    reset?: Word<'epoch' | 'delta'>;
    ietf?: Word<'draft-10'>;
  };
  tiers?: { readonly [key: string]: {
    users?: string | number | boolean | ReadonlyArray<string | number | boolean>;
    apiKeys?: string | number | ReadonlyArray<string | number>;
  } | undefined };
  exempt?: MatchInput | ReadonlyArray<never>;
  rules?: ReadonlyArray<{
    /** Names the counters, metrics and headers. */
    name: string | number;
    /** Of the rules in a group, only the first that applies is used. */
    group?: string | number | boolean;
    match?: MatchInput;
    except?: MatchInput;
    /** Whom to count. Without it, everyone shares one counter. */
    by?: string | ReadonlyArray<string> | {
      firstOf: string | ReadonlyArray<string>;
    };
    limit?: LimitInput;
    /** Limits by tier, in place of "limit". */
    tiers?: { readonly [key: string]: LimitInput | undefined };
    /** Limits by the "by" value, in place of the others. */
    overrides?: { readonly [key: string]: LimitInput | undefined };
    /** Multiplies the cost of each check. */
    cost?: number;
    /** What the rule counts: this entry of the "costs" of a check and its report. */
    unit?: string;
    /** A report with any other status gives the charge back. */
    countIf?: {
      status: string | number | ReadonlyArray<string | number>;
    };
    /** How long a report can settle a charge. */
    settleWithin?: string;
    /** Count and report, but never deny. */
    shadow?: boolean;
    /** How long a denial blocks the subject. */
    penalty?: string;
    /** The HTTP status of a denial. */
    status?: number;
    message?: string | number | boolean;
    /** The signal that multiplies the limits while it is raised. */
    tighten?: string;
    /** What to do while Redis is away. */
    onStoreFailure?: Word<'local' | 'allow' | 'deny'>;
    /** A token bucket in each process, asked before Redis. */
    localBurst?: string | {
      rate: string;
      burst?: number;
    };
  }>;
  signals?: { readonly [key: string]: {
    /** The share of 5xx outcomes above which the signal is raised. */
    errors: number | string;
    window?: string;
    minSamples?: number;
    /** What it does to the limits of the rules that name it. */
    multiply?: number | string;
    coolDown?: string;
  } | undefined };
  services?: ReadonlyArray<{
    name: string;
    match?: MatchInput;
    /** The mean latency to keep to. Without it, a baseline is learned. */
    target?: string;
    /** How far above the learned baseline latency may go. */
    tolerance?: number | string;
    /** The highest healthy value of each pushed gauge. */
    gauges?: { readonly [key: string]: number | string | undefined };
    classes?: ReadonlyArray<{
      name: string;
      match?: MatchInput;
      weight: number;
    }>;
    maxWait?: string;
    shadow?: boolean;
  }>;
};
