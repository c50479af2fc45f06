import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { Command, InvalidArgumentError } from 'commander';
import { parseRedisUrl } from '../src/store/redis/url.js';
import { CASES, type CaseName, needsPeer, redisKindOf } from './cases.js';
import { type Address, isLoopback } from './client/client.js';
import type { RedisKind } from './redis.js';

/** An Envoy rate-limit service that the user runs. */
export interface Peer {
  address: Address;
  pid: number;
  redisUrl: string;
}

export interface Options {
  rounds: number;
  seconds: number;
  warmUpSeconds: number;
  cases: CaseName[];
  memory: boolean;
  json?: string;
  peer?: Peer;
  earlier?: string;
}

const NAMES = [...Object.keys(CASES), 'memory'];

const REDIS_EXAMPLES: Record<RedisKind, string> = {
  single: 'redis://127.0.0.1:6379',
  cluster: 'redis+cluster://127.0.0.1:7000,127.0.0.1:7001',
};

function refuse(reason: string): never {
  throw new InvalidArgumentError(reason);
}

const duration = (text: string) => (+text >= 0.1 && +text <= 60 ? +text : refuse('It must be from 0.1 to 60.'));
const count = (text: string) => (/^[1-9]\d*$/.test(text) ? +text : refuse('It must be a whole number above 0.'));
const pid = (text: string) => (existsSync(`/proc/${count(text)}`) ? +text : refuse('No such process runs.'));
const program = (path: string) => (existsSync(path) ? resolve(path) : refuse('There is no such file.'));

function names(text: string): string[] {
  const list = text.split(',');
  return list.every((name) => NAMES.includes(name)) ? list : refuse(`Choose from ${NAMES.join(', ')}.`);
}

function loopbackAddress(text: string): Address {
  const [, host, port] = /^(localhost|127(?:\.\d+){3}):(\d+)$/.exec(text) ?? refuse('It must be like 127.0.0.1:8081.');
  return { host: host === 'localhost' ? '127.0.0.1' : host!, port: Number(port) };
}

function isLoopbackRedis(url: string): boolean {
  try {
    const { kind, endpoints } = parseRedisUrl(url);
    return kind in REDIS_EXAMPLES && endpoints.every(({ host }) => isLoopback(host));
  } catch {
    return false;
  }
}

const loopbackRedis = (url: string) =>
  isLoopbackRedis(url) ? url : refuse(`It must be on loopback, like ${Object.values(REDIS_EXAMPLES).join(' or ')}.`);

export function readOptions(args = process.argv.slice(2)): Options {
  const command = new Command('npm run bench --')
    .description('Measures Weir and its baselines side by side, on loopback. Linux only: CPU is read from /proc.')
    .option('--rounds <count>', 'rounds at full load, and as many at a fixed rate', count, 5)
    .option('--seconds <seconds>', "length of one contender's round", duration, 1)
    .option('--warm-up <seconds>', 'full load on each contender before its first round', duration, 6)
    .option('--only <names>', `cases, separated by commas: ${NAMES.join(', ')}`, names)
    .option('--json <file>', 'also write the figures, with every round, to this file')
    .option('--earlier <bin>', "another build's dist/cli/main.js, to run beside each case's first contender", program)
    .option('--peer <host:port>', 'a rate-limit service that serves bench/ratelimit/config/bench.yaml', loopbackAddress)
    .option('--peer-pid <pid>', "the peer's process", pid)
    .option(
      '--redis <url>',
      "the peer's Redis or Redis Cluster, where Weir counts too in the peer's cases",
      loopbackRedis,
    )
    .parse(args, { from: 'user' });
  const { rounds, seconds, warmUp, only, json, earlier, peer: address, peerPid, redis } = command.opts();

  const peer = address && peerPid && redis ? { address, pid: peerPid, redisUrl: redis } : undefined;
  const givenKind = peer && parseRedisUrl(peer.redisUrl).kind;
  const canRun = (name: CaseName) => !needsPeer(CASES[name]) || redisKindOf(CASES[name]) === givenKind;
  const cases = (Object.keys(CASES) as CaseName[]).filter((name) => (only ? only.includes(name) : canRun(name)));
  if (!peer && (address || peerPid || redis || cases.some((name) => needsPeer(CASES[name])))) {
    command.error('error: measuring a peer takes all of --peer, --peer-pid and --redis');
  }
  const misfit = cases.find((name) => !canRun(name));
  if (misfit) {
    const kind = redisKindOf(CASES[misfit]);
    const needed = kind === 'cluster' ? 'a Redis Cluster' : 'a single Redis';
    command.error(`error: the case ${misfit} needs the peer on ${needed}, like --redis ${REDIS_EXAMPLES[kind]}`);
  }
  return {
    rounds,
    seconds,
    warmUpSeconds: warmUp,
    cases,
    memory: !only || only.includes('memory'),
    json,
    peer,
    earlier,
  };
}
