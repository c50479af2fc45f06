import { rm } from 'node:fs/promises';
import { runOrThrow } from './processes.js';

/** A package of conda-forge's that ships a program. */
export interface CondaPackage {
  name: string;
  version: string;
}

/** Installs the package and the libraries that it needs under `prefix`, with its programs in `bin/`. */
export async function installCondaPackage({ name, version }: CondaPackage, prefix: string): Promise<void> {
  const flags = ['--yes', '--quiet', '--override-channels', '--channel=conda-forge', `--prefix=${prefix}`];
  try {
    await runOrThrow('micromamba', ['create', ...flags, `${name}==${version}`]);
  } catch (error) {
    await rm(prefix, { recursive: true, force: true }); // half an install must not pass for a whole one
    throw error;
  }
}
