import { Command } from 'commander';
import { readSwitches } from '../envoy/switches.js';
import { parseWhole } from '../policy/fields.js';
import { readDocuments } from '../policy/files.js';
import type { LineReader } from '../replay/formats/entry.js';
import { logFormatReader } from '../replay/formats/log-format.js';
import { compileConfiguration } from '../runtime/configuration.js';
import { policyOption, setting } from './options.js';
import { fixGlobals } from './v8.js';

interface Flags {
  policy: string[];
  top: number;
  maxCounters: number;
  format?: LineReader;
  json?: boolean;
}

async function replayLog(logs: string[], { policy: paths, top, maxCounters, format, json }: Flags): Promise<void> {
  fixGlobals();
  const { policy, domains } = compileConfiguration(readDocuments(paths), readSwitches());
  if (domains.size > 0) console.error('Warning: envoyproxy/ratelimit domains are left out: a log holds no descriptors');
  // Imported late, so that the other commands start quickly.
  const [{ replay }, { describeReport }, { Progress }, { findSources }] = await Promise.all([
    import('../replay/replay.js'),
    import('../replay/describe.js'),
    import('../replay/progress.js'),
    import('../replay/source.js'),
  ]);
  const { sources, shareRead } = await findSources(logs);
  const progress = new Progress(process.stderr);
  const onProgress = (lines: number): void => progress.show(lines, shareRead());
  const report = await replay(sources, policy, { top, maxCounters, format, onProgress }).finally(() =>
    progress.clear(),
  );

  const text = json ? JSON.stringify(report) : describeReport(report);
  if (text) console.log(text);
  if (!report.error && report.requests > 0) return;
  const problem = report.error ? `${report.error}; the report covers what came before` : 'no line holds a request';
  console.error(sources.length === 1 ? `${sources[0]!.name}: ${problem}` : problem);
  // Not thrown, since an exit would cut a long report short in a pipe.
  process.exitCode = 1;
}

export const replayCommand: Command = new Command('replay')
  .description('run an access log through a policy, and report what each rule would have denied')
  .argument('<log...>', 'access logs in any order, plain or in gzip; "-" reads standard input')
  .addOption(policyOption().makeOptionMandatory())
  .addOption(
    setting('--top <count>', 'subjects to name for each rule', (count) => parseWhole(count, 0, 1000)).default(5),
  )
  .addOption(
    setting('--max-counters <count>', 'counters to keep in memory', (count) =>
      parseWhole(count, 100, 8_000_000),
    ).default(250_000),
  )
  .addOption(
    setting('--format <log_format>', "nginx's log_format, for a layout that is not recognised", logFormatReader),
  )
  .option('--json', 'print JSON')
  .action(replayLog);
