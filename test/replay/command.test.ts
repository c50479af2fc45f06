import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { test } from 'vitest';
import { runWeir } from '../support/weir.js';

const EXAMPLE = 'examples/access.log';
const replay = (args: string[], input?: string | Buffer) =>
  runWeir(['replay', ...args, '--policy', 'examples/quickstart.yaml'], { input });

test.concurrent('the example gives the report in the docs', async ({ expect }) => {
  const { code, stdout, stderr } = await replay([EXAMPLE]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toContain('Denied: 14');
  expect(readFileSync('docs/replay.md', 'utf8')).toContain(stdout);
});

test.concurrent('a truncated gzip on standard input gives its report, and fails', async ({ expect }) => {
  const { code, stdout, stderr } = await replay(['-', '--json'], gzipSync(readFileSync(EXAMPLE)).subarray(0, -4));
  expect(code).toBe(1);
  expect(JSON.parse(stdout)).toMatchObject({ requests: 50, denied: 14 });
  expect(stderr).toContain('standard input: the gzip data is cut short');
});

test.concurrent('a line that waits for its turn keeps no other in memory', async ({ expect }) => {
  const request = '203.0.113.7 - - [15/Jan/2031:12:00:00 +0000] "GET / HTTP/1.1" 200 5 "-" "curl/8.5.0"';
  const input = Buffer.concat(Array(400).fill(gzipSync(`${request}\n${'x'.repeat(300_000)}\n`)));
  const args = ['replay', '-', '--json', '--policy', 'examples/quickstart.yaml'];
  const { stdout } = await runWeir(args, { input, env: { NODE_OPTIONS: '--max-old-space-size=64' } });
  expect(JSON.parse(stdout)).toMatchObject({ requests: 400, unreadable: { count: 400 } });
});

test.concurrent('a log with no readable line fails', async ({ expect }) => {
  const { code, stdout } = await replay(['-'], 'hello\n');
  expect(code).toBe(1);
  expect(stdout).toContain('line 1: not in a known format');
});
