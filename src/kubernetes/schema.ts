import { parseHeaderName } from '../policy/attribute.js';
import { choice, parseWhole, readAs, readableBy, section, text, whole } from '../policy/fields.js';
import { MAX_QUEUE } from '../policy/limit.js';
import { addSchemaKeys } from '../policy/quoting.js';
import { MAX_COUNT, type Rate } from '../policy/rate.js';
import { compileRegex, isQuickToCompile } from '../policy/regex.js';
import { z } from '../policy/zod.js';
import { WORKLOAD_KINDS } from './objects.js';

function parseName(written: string): string {
  if (!/^[a-z0-9][a-z0-9.-]{0,252}$/.test(written)) throw new Error('not a Kubernetes name');
  return written;
}

function parseNginxRate(written: string): Rate {
  const [, count, unit] = /^(\d+)\s*r\s*\/\s*([sm])$/i.exec(written) ?? [];
  if (!count) throw new Error('write a rate such as 10r/s or 10r/m');
  return { count: parseWhole(count, 1, MAX_COUNT), periodMs: unit!.toLowerCase() === 's' ? 1000 : 60_000 };
}

function parseDelay(written: string): number {
  if (!/^(?:\d+|nodelay)$/i.test(written)) throw new Error('must be a whole number, or nodelay');
  return /^\d/.test(written) ? Number(written) : Infinity;
}

const name = readAs(parseName);
const workload = section({ kind: choice(WORKLOAD_KINDS), name, namespace: name.nullish() });
const annotations = z.object({
  'weir.io/scope': choice(['pod', 'global']).optional(),
  'weir.io/status': whole(400, 599).optional(),
});

// These are in no `section`, since Kubernetes adds keys of its own beside them.
addSchemaKeys(['metadata', 'annotations', 'spec']);

function resource<Spec>(spec: z.ZodType<Spec>) {
  const metadata = z.object({ name, annotations: annotations.nullish() });
  return z.object({ metadata, spec });
}

export const rateLimitSchema = resource(
  section({
    name: z.string().nullish(),
    destination: workload,
    sources: z.array(workload).nullish(),
    rate: readAs(parseNginxRate),
    burst: whole(0, MAX_QUEUE).nullish(),
    delay: readAs(parseDelay).nullish(),
    rules: z.array(section({ kind: choice(['HTTPRouteGroup']), name, matches: z.array(text).nullish() })).nullish(),
  }),
);

/** One that is slow to compile would hold checks up here, so its faults are found when its group is compiled. */
const regex = readableBy((source) => isQuickToCompile(source) && compileRegex(source));
/** `*` is no regular expression, but the mesh's own examples use it for "anything". */
const pattern = z.preprocess((written) => (written === '*' ? '' : written), regex);
const headerPatterns = z.record(readAs(parseHeaderName), pattern);

export const routeGroupSchema = resource(
  section({
    matches: z.array(
      section({
        name: z.string().nullish(),
        pathRegex: pattern.nullish(),
        methods: z.array(text).nullish(),
        // Both forms are found in both versions.
        headers: z.union([headerPatterns, z.array(headerPatterns)]).nullish(),
      }),
    ),
  }),
);

export type RateLimitResource = z.output<typeof rateLimitSchema>;
export type RouteGroupResource = z.output<typeof routeGroupSchema>;
