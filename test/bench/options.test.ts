import { afterEach, expect, test, vi } from 'vitest';
import { readOptions } from '../../bench/options.js';

const SINGLE = 'redis://127.0.0.1:7000';
const CLUSTER = 'redis+cluster://127.0.0.1:7000,localhost:7001';

const peerOn = (redis: string) => ['--peer', '127.0.0.1:8081', '--peer-pid', `${process.pid}`, '--redis', redis];

afterEach(() => vi.restoreAllMocks());

test.each([
  [[], []],
  [peerOn(SINGLE), ['peer', 'peer-grpc-js', 'peer-envoy', 'peer-overload', 'peer-light']],
  [peerOn(CLUSTER), ['peer-cluster']],
])("runs the peer's cases that fit its Redis: %j", (args, expected) => {
  const { cases } = readOptions(args);
  expect(cases.filter((name) => name.startsWith('peer'))).toEqual(expected);
  expect(cases).toEqual(expect.arrayContaining(['cluster', 'light']));
});

test.each([
  [['--only', 'peer-cluster'], 'takes all of --peer, --peer-pid and --redis'],
  [[...peerOn(SINGLE), '--only', 'peer-cluster'], 'peer-cluster needs the peer on a Redis Cluster'],
  [[...peerOn(CLUSTER), '--only', 'peer-light'], 'peer-light needs the peer on a single Redis'],
  [peerOn(`${CLUSTER},redis.invalid:7002`), 'must be on loopback'],
  [peerOn('redis+sentinel://127.0.0.1:7000/main'), 'must be on loopback'],
  [peerOn('7000'), 'must be on loopback'],
])('refuses %j', (args, complaint) => {
  const stderr = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  // Vitest turns process.exit into an exception.
  expect(() => readOptions(args)).toThrow('process.exit');
  expect(stderr).toHaveBeenCalledWith(expect.stringContaining(complaint));
});
