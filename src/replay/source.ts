import { createReadStream, type ReadStream } from 'node:fs';
import { access, constants, stat } from 'node:fs/promises';
import { InvalidInput } from '../request/request.js';
import type { Bytes } from './bytes.js';

export interface Source {
  readonly name: string;
  /** False for a pipe, which can be read only once. */
  readonly canReopen: boolean;
  open(): Bytes;
}

export interface Sources {
  readonly sources: Source[];
  /** From 0 to 1, where every size is known. */
  shareRead(): number | undefined;
}

const REASONS: Record<string, string> = { ENOENT: 'no such file', EACCES: 'permission denied' };

function standardInput(): Source {
  if (process.stdin.isTTY) throw new InvalidInput('log: "-" reads standard input; pipe a log in, or name a file');
  return { name: 'standard input', canReopen: false, open: () => process.stdin };
}

/** Nothing, for a pipe. */
async function sizeOf(path: string): Promise<number | undefined> {
  const [status] = await Promise.all([stat(path), access(path, constants.R_OK)]).catch(
    (error: NodeJS.ErrnoException) => {
      throw new Error(`${path}: ${REASONS[error.code!] ?? error.message}`);
    },
  );
  if (status.isDirectory()) throw new Error(`${path}: this is a directory; name its logs, as in ${path}/*`);
  return status.isFile() ? status.size : undefined;
}

/** Files, and standard input for `-`. Throws before any is read if one cannot be. */
export async function findSources(paths: readonly string[]): Promise<Sources> {
  const sources: Source[] = [];
  const streams = new Map<string, ReadStream>();
  let totalBytes = 0;
  for (const path of new Set(paths)) {
    const size = path === '-' ? undefined : await sizeOf(path);
    const open = (): Bytes => streams.set(path, createReadStream(path)).get(path)!;
    sources.push(path === '-' ? standardInput() : { name: path, canReopen: size !== undefined, open });
    totalBytes += size ?? Infinity;
  }
  const bytesRead = (): number => [...streams.values()].reduce((sum, stream) => sum + stream.bytesRead, 0);
  return { sources, shareRead: () => (totalBytes > 0 && totalBytes < Infinity ? bytesRead() / totalBytes : undefined) };
}
