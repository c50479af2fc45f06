import { parseSwitch, parseWhole } from '../policy/fields.js';
import { parseDurationMs } from '../policy/rate.js';

export type Variables = Readonly<Record<string, string | undefined>>;

/** Reads variables, naming one that is wrong, and keeps note of which were asked for. */
export class VariableReader {
  readonly asked = new Set<string>();
  readonly #variables: Variables;

  constructor(variables: Variables) {
    this.#variables = variables;
  }

  text(name: string): string | undefined {
    this.asked.add(name);
    return this.#variables[name]?.trim() || undefined;
  }

  value<Value>(name: string, read: (written: string) => Value): Value | undefined {
    const written = this.text(name);
    try {
      return written === undefined ? undefined : read(written);
    } catch (error) {
      throw new Error(`${name}: ${(error as Error).message}`);
    }
  }

  /** Go also reads `t` and `f`. */
  isOn(name: string): boolean {
    return (
      this.value(name, (written) => /^t$/i.test(written) || (!/^f$/i.test(written) && parseSwitch(written))) ?? false
    );
  }
}

export const parsePort = (written: string): number => parseWhole(written, 0, 65_535);

export function parseRatio(written: string): number {
  if (!(Number(written) >= 0 && Number(written) <= 1)) throw new Error('must be from 0 to 1');
  return Number(written);
}

/** The longest that a timer can wait, near enough. */
export const LONGEST_MS = 2e9;

/** Reads Go's `1h30m`. */
export function parseGoDuration(written: string): number {
  const parts = written.match(/[\d.]+[a-z]*/gi) ?? [written];
  const totalMs = parts.reduce((sum, part) => sum + (Number.parseFloat(part) === 0 ? 0 : parseDurationMs(part)), 0);
  return Math.min(totalMs, LONGEST_MS);
}

/** Reads `a:1,b:2`. An entry without the separator is dropped. */
export function parsePairs(written: string, separator: string): Record<string, string> {
  const pairs = written.split(',').flatMap((entry) => {
    const [name, ...value] = entry.split(separator);
    return value.length > 0 ? [[name!.trim(), value.join(separator).trim()]] : [];
  });
  return Object.fromEntries(pairs);
}
