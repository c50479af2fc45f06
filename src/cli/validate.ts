import { Command } from 'commander';
import { compilePolicy } from '../policy/compile.js';
import { readDocuments } from '../policy/files.js';
import { plural } from './options.js';

export const validateCommand: Command = new Command('validate')
  .description('check policy files, as "serve" would load them together')
  .argument('<path...>', 'files or directories')
  .action((paths: string[]) => {
    const { rules } = compilePolicy(readDocuments(paths));
    console.log(`Valid: ${plural(rules.length, 'rule')}`);
  });
