// Sends the same seeded requests to two running Envoy rate-limit services, and compares their answers.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import fc from 'fast-check';
import { parse, stringify } from 'yaml';
import { cleanUp } from '../test/support/cleanup.js';
import { grpcClient } from '../test/support/grpc.js';
import { type DomainFile, domainFiles, requestsFor } from './differential-inputs.js';

const USAGE = `Write domain files:  npm run bench:differential -- --config DIR --generate 20
Then serve DIR with both services, each on an empty Redis, and compare their gRPC ports on 127.0.0.1:
                     npm run bench:differential -- --config DIR --requests 20000 PORT PORT`;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    config: { type: 'string' },
    generate: { type: 'string' },
    requests: { type: 'string', default: '20000' },
    seed: { type: 'string', default: '1' },
  },
});
const seed = Number(values.seed);

interface Reply {
  overallCode: string;
  statuses: {
    code: string;
    currentLimit: object | null;
    limitRemaining: number;
    durationUntilReset: { seconds: number } | null;
  }[];
  responseHeadersToAdd: { key: string; value: string }[];
}

/** Retry-After is Weir's addition. Both calls fall in one second, so even the resets must agree. */
function comparable({ overallCode, statuses, responseHeadersToAdd }: Reply): string {
  return JSON.stringify({
    overallCode,
    statuses,
    headers: responseHeadersToAdd.filter(({ key }) => key !== 'Retry-After'),
  });
}

async function compare(directory: string): Promise<void> {
  const files: DomainFile[] = readdirSync(directory).map((name) =>
    parse(readFileSync(join(directory, name), 'utf8'), { schema: 'failsafe' }),
  );
  const clients = positionals.map((address) => grpcClient(Number(address.replace(/^(?:127\.0\.0\.1|localhost):/, ''))));
  await Promise.all(clients.map((client) => client.health()));
  const requests = fc.sample(requestsFor(files), { seed, numRuns: Number(values.requests) });
  const tally = { requests: 0, overLimit: 0, limited: 0, differences: 0 };
  for (const request of requests) {
    // The two must see a request in the same window, so none is sent near the turn of a second.
    while (Date.now() % 1000 > 800 || Date.now() % 1000 < 5) await sleep(5);
    const [first, second] = await Promise.all(
      clients.map((client) => client.shouldRateLimit(request) as Promise<Reply>),
    );
    tally.requests++;
    tally.overLimit += Number(first!.overallCode === 'OVER_LIMIT');
    tally.limited += Number(first!.statuses.some(({ currentLimit }) => currentLimit));
    if (comparable(first!) !== comparable(second!) && ++tally.differences <= 5) {
      console.log(`${JSON.stringify(request)}\n  ${comparable(first!)}\n  ${comparable(second!)}`);
    }
  }
  console.log(tally);
  process.exitCode = tally.differences > 0 ? 1 : 0;
}

if (values.config && values.generate) {
  mkdirSync(values.config, { recursive: true });
  for (const file of domainFiles(Number(values.generate), seed))
    writeFileSync(join(values.config, `${file.domain}.yaml`), stringify(file));
} else if (values.config && positionals.length === 2) await compare(values.config).finally(cleanUp);
else {
  console.error(USAGE);
  process.exitCode = 2;
}
