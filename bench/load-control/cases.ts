import { type Backend, CAPACITY } from './backend.js';
import {
  adaptiveConcurrency,
  envoyAlone,
  type Front,
  middleware,
  type StartFront,
  startReplica,
  weirBehindEnvoy,
} from './fronts.js';

const CLASSES = [
  { name: 'subscriber', match: { path: '/subscriber' }, weight: 200 },
  { name: 'guest', weight: 50 },
];
const WITH_TARGET = { name: 'shop', target: '100ms', classes: CLASSES };

export interface Case {
  readonly name: string;
  readonly fronts: Record<string, StartFront>;
  readonly service: object;
  /** Requests a second, and for how many seconds: before the trouble, and during it. */
  readonly calm: readonly [number, number];
  readonly trouble: readonly [number, number];
  readonly patienceMs: number;
  /** The settled figures leave out this many seconds of the trouble. */
  readonly onsetSeconds: number;
  /** What happens so many seconds into the trouble. */
  readonly event?: readonly [number, (front: Front, backend: Backend, root: string) => unknown];
}

const WEIR = { 'Weir behind Envoy': weirBehindEnvoy };
const OTHERS = { "Envoy's adaptive concurrency": adaptiveConcurrency, 'No protection': envoyAlone };

const overload = (times: number) =>
  ({
    service: WITH_TARGET,
    calm: [CAPACITY / 2, 5],
    trouble: [times * CAPACITY, 30],
    patienceMs: 15_000,
    onsetSeconds: 5,
  }) as const;

export const CASES: readonly Case[] = [
  { name: '3x', fronts: { ...WEIR, ...OTHERS }, ...overload(3) },
  { name: '3x-impatient', fronts: { 'Weir as middleware': middleware, ...OTHERS }, ...overload(3), patienceMs: 1000 },
  {
    name: '6x-impatient',
    fronts: { 'Weir as middleware': middleware, ...WEIR, ...OTHERS },
    ...overload(6),
    patienceMs: 1000,
  },
  { name: '3x-redis-dies', fronts: WEIR, ...overload(3), event: [5, ({ redis }) => redis!.kill()] },
  { name: '3x-redis-died', fronts: WEIR, ...overload(3), event: [-3, ({ redis }) => redis!.kill()] },
  {
    name: '3x-other-policy',
    fronts: WEIR,
    ...overload(3),
    event: [5, ({ redis }, _backend, root) => startReplica(root, { services: [{ name: 'other' }] }, redis!)],
  },
  {
    name: 'slower-not-by-load',
    fronts: { ...WEIR, ...OTHERS },
    service: { name: 'shop' },
    calm: [CAPACITY / 4, 35],
    trouble: [CAPACITY / 4, 60],
    patienceMs: 15_000,
    onsetSeconds: 0,
    event: [0, (_front, backend) => Object.assign(backend, { serviceMs: 50 })],
  },
];
