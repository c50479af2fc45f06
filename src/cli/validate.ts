import { Command } from 'commander';
import { readSwitches } from '../envoy/switches.js';
import { readDocuments } from '../policy/files.js';
import { describeProblem } from '../policy/problem.js';
import { compileConfiguration, ruleNames } from '../runtime/configuration.js';
import { plural } from './options.js';

export const validateCommand: Command = new Command('validate')
  .description('check policy files, as "serve" would load them together')
  .argument('<path...>', 'files or directories')
  .action((paths: string[]) => {
    const configuration = compileConfiguration(readDocuments(paths), readSwitches());
    for (const warning of configuration.warnings) console.error(`Warning: ${describeProblem(warning)}`);
    console.log(`Valid: ${plural(ruleNames(configuration.policy, configuration.domains).size, 'rule')}`);
  });
