#!/usr/bin/env node
import { loadLightly } from './v8.js';

if (process.argv[2] === 'serve') loadLightly();
await import('./program.js');
