// What a check costs the engine as each of its tables grows. Counters are in memory, so no transport hides a difference.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Engine } from '../src/engine/engine.js';
import { parseAddress } from '../src/request/address.js';
import { testEngine } from '../test/support/engine.js';
import { microsecondsEach } from './engine-time.js';

const limit = '1e12/s';
const directory = mkdtempSync(join(tmpdir(), 'weir-bench-'));

function withSettings(count: number): Engine {
  const { engine } = testEngine({ rules: [{ name: 'per-user', by: 'user', limit }] });
  for (let index = 0; index < count; index++)
    engine.settingsTable.set(`u=user-${index * 10}`, { tier: { tier: 'pro' } });
  return engine;
}

function withRanges(count: number): Engine {
  const file = join(directory, `${count}.txt`);
  const ranges = Array.from(
    { length: count - 1 },
    (_, index) => `${20 + (index >> 15)}.${(index >> 7) & 255}.${(index & 127) * 2}.0/24`,
  );
  writeFileSync(file, [...ranges, '10.0.0.0/8'].join('\n'));
  return testEngine({ rules: [{ name: 'hosting', match: { ip: { file } }, by: 'user', limit }] }).engine;
}

const checking = (engine: Engine) => (index: number) =>
  engine.check({ user: `user-${index % 1000}`, ip: parseAddress(`10.0.${index % 200}.1`) });

try {
  await microsecondsEach({
    'no subject with a setting': checking(withSettings(0)),
    '100,000 subjects with settings': checking(withSettings(100_000)),
    '1 range': checking(withRanges(1)),
    '50,000 ranges': checking(withRanges(50_000)),
  });
} finally {
  rmSync(directory, { recursive: true });
}
