import { InvalidArgumentError, Option } from 'commander';
import { parseWhole } from '../policy/fields.js';
import { DEFAULT_KEY_PREFIX, parseKeyPrefix } from '../store/key.js';

/** A flag that its WEIR_* variable can set too. `read` throws the reason for refusing a value. */
export function setting<Value>(flags: string, help: string, read?: (written: string, earlier: Value) => Value): Option {
  const option = new Option(flags, help);
  option.env(`WEIR_${option.name().toUpperCase().replaceAll('-', '_')}`);
  if (!read) return option;
  return option.argParser((written, earlier: Value) => {
    try {
      return read(written.trim(), earlier);
    } catch (error) {
      throw new InvalidArgumentError((error as Error).message);
    }
  });
}

export const port = (written: string): number => parseWhole(written, 0, 65_535);

export function policyOption(): Option {
  const help = 'a policy file, or a directory of them; may be repeated';
  return setting<string[]>('--policy <path>', help, (path, earlier = []) => [...earlier, path]);
}

export const plural = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

export function keyPrefixOption(): Option {
  return setting('--key-prefix <text>', 'starts every key in Redis', parseKeyPrefix).default(DEFAULT_KEY_PREFIX);
}
