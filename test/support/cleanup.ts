import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const pending: (() => unknown)[] = [];

/** Runs `release` when the test file ends, even if a test failed before it could. It must be safe to run twice. */
export function onCleanUp(release: () => unknown): void {
  pending.push(release);
}

export async function cleanUp(): Promise<void> {
  const failures: unknown[] = [];
  for (const release of pending.splice(0).reverse()) {
    try {
      await release();
    } catch (failure) {
      failures.push(failure);
    }
  }
  if (failures.length > 0) throw new AggregateError(failures, 'could not clean up');
}

/** A new directory that is removed when the test file ends. */
export async function temporaryDirectory(): Promise<string> {
  const directory = await mkdtemp(join(tmpdir(), 'weir-test-'));
  onCleanUp(() => rm(directory, { recursive: true, force: true }));
  return directory;
}
