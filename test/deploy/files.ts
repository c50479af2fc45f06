import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** The path of a file in the repository. */
export const shipped = (name: string): string => fileURLToPath(new URL(`../../${name}`, import.meta.url));

export const readShipped = (name: string): string => readFileSync(shipped(name), 'utf8');
