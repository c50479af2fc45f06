const FORMAT_VERSION = 1;

export const DEFAULT_KEY_PREFIX = 'weir:';

/** Starts every key in Redis. */
export const storedPrefix = (keyPrefix: string = DEFAULT_KEY_PREFIX): string =>
  `${parseKeyPrefix(keyPrefix)}${FORMAT_VERSION}:`;

export function parseKeyPrefix(written: string): string {
  if (/[{}]/.test(written)) throw new Error('a key prefix cannot hold braces, which would replace the hash tag');
  return written;
}

/** A search for one subject's counters stops here. */
export const MAX_KEYS_FOUND = 5000;
