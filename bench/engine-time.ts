import type { Decision } from '../src/engine/decision.js';

const CHECKS = 50_000;
const ROUNDS = 7;

/** Prints each case's median CPU time for a check, over alternating rounds. Every check must meet a rule and pass. */
export async function microsecondsEach(cases: Record<string, (index: number) => Promise<Decision>>): Promise<void> {
  const rounds = new Map(Object.keys(cases).map((name) => [name, [] as number[]]));
  for (let round = 0; round < ROUNDS; round++) {
    for (const [name, check] of Object.entries(cases)) {
      const before = process.cpuUsage();
      for (let index = 0; index < CHECKS; index++) {
        const { allowed, top } = await check(index);
        if (!allowed || !top) throw new Error(`${name}: a check met no rule, or was denied`);
      }
      const { user, system } = process.cpuUsage(before);
      rounds.get(name)!.push((user + system) / CHECKS);
    }
  }
  for (const [name, times] of rounds)
    console.log(`${name}: ${times.sort((a, b) => a - b)[ROUNDS >> 1]!.toFixed(1)} µs of CPU a check`);
}
