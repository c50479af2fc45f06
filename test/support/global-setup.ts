import { fetchMissingPrograms } from './programs.js';

export const setup = fetchMissingPrograms;
