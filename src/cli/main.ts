#!/usr/bin/env node
import { holdYoungGeneration } from './young-generation.js';

// Before the rest is loaded, which would make it grow.
if (process.argv[2] === 'serve') holdYoungGeneration();
await import('./program.js');
