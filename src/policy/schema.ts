import { parseRange } from '../request/ranges.js';
import { parseHeaderName, parseName } from './attribute.js';
import { countIfSchema } from './budget.js';
import { checked, choice, flag, oneOrMany, readAs, readableBy, section, text, whole } from './fields.js';
import { hasOnlySlots, limitSchema } from './limit.js';
import { matchSchema } from './match.js';
import { serviceSchema, signalsSchema } from './protection.js';
import { MAX_COUNT, parseDurationMs, parseRate } from './rate.js';
import { bySchema, parseApiKey } from './subject.js';
import { z } from './zod.js';

const headerName = readAs(parseHeaderName);
const rate = readableBy(parseRate);

export const ruleSchema = checked(
  section({
    name: readAs(parseName, { type: ['string', 'integer'] }).describe('Names the counters, metrics and headers.'),
    group: text.describe('Of the rules in a group, only the first that applies is used.').optional(),
    match: matchSchema.optional(),
    except: matchSchema.optional(),
    by: bySchema.describe('Whom to count. Without it, everyone shares one counter.').optional(),
    limit: limitSchema.optional(),
    tiers: z.record(z.string(), limitSchema).describe('Limits by tier, in place of "limit".').optional(),
    overrides: z
      .record(z.string(), limitSchema)
      .describe('Limits by the "by" value, in place of the others.')
      // A Map can be walked a step at a time, where an object's keys are all listed at once.
      .transform((limits) => new Map(Object.entries(limits)))
      .optional(),
    cost: whole(0, MAX_COUNT).describe('Multiplies the cost of each check.').optional(),
    unit: readAs(parseName)
      .describe('What the rule counts: this entry of the "costs" of a check and its report.')
      .optional(),
    countIf: countIfSchema.describe('A report with any other status gives the charge back.').optional(),
    settleWithin: readableBy(parseDurationMs).describe('How long a report can settle a charge.').optional(),
    shadow: flag.describe('Count and report, but never deny.').optional(),
    penalty: readableBy(parseDurationMs).describe('How long a denial blocks the subject.').optional(),
    status: whole(400, 599).describe('The HTTP status of a denial.').optional(),
    message: text.max(1000, 'is over 1000 characters').optional(),
    tighten: readAs(parseName).describe('The signal that multiplies the limits while it is raised.').optional(),
    onStoreFailure: choice(['local', 'allow', 'deny']).describe('What to do while Redis is away.').optional(),
    localBurst: z
      .union([rate, section({ rate, burst: whole(1, MAX_COUNT).optional() })])
      .describe('A token bucket in each process, asked before Redis.')
      .optional(),
  }),
  (rule, fault) => {
    if (!rule.limit && !rule.tiers && !rule.overrides) fault([], 'limits nothing; add "limit", "tiers" or "overrides"');
    if ((rule.unit || rule.countIf) && !rule.tiers && !rule.overrides && hasOnlySlots(rule.limit))
      fault(
        [rule.unit ? 'unit' : 'countIf'],
        'needs a rate; "concurrent" counts requests under way, whatever they come to',
      );
    if (rule.settleWithin && !rule.unit && !rule.countIf) fault(['settleWithin'], 'needs "unit" or "countIf"');
    if (rule.overrides && !rule.by) fault(['overrides'], 'needs "by", since its keys are values of that attribute');
  },
);

const apiKey = readAs((written) => `sha256:${parseApiKey(written)}`, { type: ['string', 'number'] });

export const policySchema = section({
  $schema: z.string().optional(),
  version: whole(1, 1).optional(),
  identity: section({
    trustedProxies: z.union([readableBy(parseRange), z.array(readableBy(parseRange))]).optional(),
    trustedHops: whole(0, 100).describe('This many nearest hops are trusted, whatever their addresses.').optional(),
    clientAddressHeader: headerName.describe('Where trusted proxies write the address of the client.').optional(),
    userHeader: headerName.optional(),
    apiKeyHeader: headerName.optional(),
    tierHeader: headerName.optional(),
    fingerprintHeaders: oneOrMany(headerName).optional(),
    ipv6Prefix: whole(1, 128).optional(),
  }).optional(),
  headers: section({ reset: choice(['epoch', 'delta']).optional(), ietf: choice(['draft-10']).optional() }).optional(),
  tiers: z
    .record(z.string(), section({ users: oneOrMany(text).optional(), apiKeys: oneOrMany(apiKey).optional() }))
    .optional(),
  exempt: z.union([matchSchema, z.array(z.never()).max(0)]).optional(),
  rules: z.array(ruleSchema).optional(),
  signals: signalsSchema.optional(),
  services: z.array(serviceSchema).optional(),
});

export type RuleSpec = z.output<typeof ruleSchema>;
export type PolicySpec = z.output<typeof policySchema>;
