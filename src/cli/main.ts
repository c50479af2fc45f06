#!/usr/bin/env node
import { keepTicksFast, loadLightly } from './v8.js';

if (process.argv[2] === 'serve') {
  keepTicksFast();
  loadLightly();
}
await import('./program.js');
