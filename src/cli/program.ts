import { Command, CommanderError } from 'commander';
import { looksLikeApiKey } from '../policy/quoting.js';
import { InvalidInput } from '../request/request.js';
import { VERSION } from '../version.js';
import { explainCommand } from './explain.js';
import { replayCommand } from './replay.js';
import { serveCommand } from './serve.js';
import { validateCommand } from './validate.js';

const FAILED = 1;
const MISUSED = 2;

/** commander quotes what it cannot read, such as `--apikey=KEY`. */
function outputError(message: string, write: (text: string) => void): void {
  write(
    message.replace(/(?<=unknown option '[^'=]*=|argument ')[^']*/g, (text) => (looksLikeApiKey(text) ? '…' : text)),
  );
}

const program = new Command('weir').description('Exact, distributed rate limiting').version(VERSION).exitOverride();
for (const command of [serveCommand, validateCommand, explainCommand, replayCommand])
  program.addCommand(command.exitOverride().configureOutput({ outputError }));

// Templates leave variables set but empty.
for (const [name, value] of Object.entries(process.env))
  if (name.startsWith('WEIR_') && !value) delete process.env[name];

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? 0 : MISUSED);
  // Exits once the message is out, since a listener may be open already.
  process.stderr.write(`${(error as Error).message}\n`, () =>
    process.exit(error instanceof InvalidInput ? MISUSED : FAILED),
  );
}
