import { existsSync } from 'node:fs';
import { Command, InvalidArgumentError } from 'commander';
import { CASES, type CaseName, needsPeer } from './cases.js';
import type { Address } from './client/client.js';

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
}

const NAMES = [...Object.keys(CASES), 'memory'];

function refuse(reason: string): never {
  throw new InvalidArgumentError(reason);
}

const duration = (text: string) => (+text >= 0.1 && +text <= 60 ? +text : refuse('It must be from 0.1 to 60.'));
const count = (text: string) => (/^[1-9]\d*$/.test(text) ? +text : refuse('It must be a whole number above 0.'));
const pid = (text: string) => (existsSync(`/proc/${count(text)}`) ? +text : refuse('No such process runs.'));

function names(text: string): string[] {
  const list = text.split(',');
  return list.every((name) => NAMES.includes(name)) ? list : refuse(`Choose from ${NAMES.join(', ')}.`);
}

function loopbackAddress(text: string): Address {
  const [, host, port] = /^(localhost|127(?:\.\d+){3}):(\d+)$/.exec(text) ?? refuse('It must be like 127.0.0.1:8081.');
  return { host: host === 'localhost' ? '127.0.0.1' : host!, port: Number(port) };
}

function loopbackRedis(url: string): string {
  const isLoopback = URL.canParse(url) && /^(localhost|127(\.\d+){3})$/.test(new URL(url).hostname);
  return isLoopback ? url : refuse('It must be like redis://127.0.0.1:6379.');
}

export function readOptions(): Options {
  const command = new Command('npm run bench --')
    .description('Measures Weir and its baselines side by side, on loopback. Linux only: CPU is read from /proc.')
    .option('--rounds <count>', 'rounds at full load, and as many at a fixed rate', count, 5)
    .option('--seconds <seconds>', "length of one contender's round", duration, 1)
    .option('--warm-up <seconds>', 'full load on each contender before its first round', duration, 6)
    .option('--only <names>', `cases, separated by commas: ${NAMES.join(', ')}`, names)
    .option('--json <file>', 'also write the figures, with every round, to this file')
    .option('--peer <host:port>', 'a rate-limit service that serves bench/ratelimit/config/bench.yaml', loopbackAddress)
    .option('--peer-pid <pid>', "the peer's process", pid)
    .option('--redis <url>', "the peer's Redis, where Weir will count too in the peer's cases", loopbackRedis)
    .parse();
  const { rounds, seconds, warmUp, only, json, peer: address, peerPid, redis } = command.opts();

  const peer = address && peerPid && redis ? { address, pid: peerPid, redisUrl: redis } : undefined;
  const cases = (Object.keys(CASES) as CaseName[]).filter((name) =>
    only ? only.includes(name) : peer || !needsPeer(CASES[name]),
  );
  if (!peer && (address || peerPid || redis || cases.some((name) => needsPeer(CASES[name])))) {
    command.error('error: measuring a peer takes all of --peer, --peer-pid and --redis');
  }
  return { rounds, seconds, warmUpSeconds: warmUp, cases, memory: !only || only.includes('memory'), json, peer };
}
