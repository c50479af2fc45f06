import { open } from 'node:fs/promises';
import { InvalidInput } from '../request/request.js';
import type { Bytes } from './bytes.js';

export interface Source {
  readonly name: string;
  readonly bytes: Bytes;
  /** From 0 to 1, where the size is known. */
  shareRead(): number | undefined;
}

const REASONS: Record<string, string> = { ENOENT: 'no such file', EACCES: 'permission denied' };

/** A file, or standard input for `-`. */
export async function openSource(path: string): Promise<Source> {
  if (path === '-') {
    if (process.stdin.isTTY) throw new InvalidInput('log: "-" reads standard input; pipe a log in, or name a file');
    return { name: 'standard input', bytes: process.stdin, shareRead: () => undefined };
  }
  const file = await open(path).catch((error: NodeJS.ErrnoException) => {
    throw new Error(`${path}: ${REASONS[error.code!] ?? error.message}`);
  });
  const status = await file.stat();
  if (status.isDirectory()) {
    await file.close();
    throw new Error(`${path}: this is a directory; name one log, or pipe several into "weir replay -"`);
  }
  const bytes = file.createReadStream();
  return { name: path, bytes, shareRead: () => (status.size > 0 ? bytes.bytesRead / status.size : undefined) };
}
