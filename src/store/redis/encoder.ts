import type { Script, ScriptCall } from './script.js';

// Writes commands in Redis's protocol straight into bytes.

const [DOLLAR, RETURN, NEWLINE] = Buffer.from('$\r\n');
/** Room for a length and the line ends around one argument. */
const FRAMING_BYTES = 16;
const MAX_BYTES_A_UNIT = 3;
const SCRATCH = Buffer.allocUnsafeSlow(64 * 1024);

/** Ends the line before an argument, and gives that argument's length. */
const endAndHeader = (length: number): string => `\r\n$${length}\r\n`;
const ENDS_AND_HEADERS = Array.from({ length: 128 }, (_, length) => endAndHeader(length));

let output = SCRATCH;
let end = 0;

function reserve(bytes: number): void {
  const needed = end + bytes + FRAMING_BYTES;
  if (needed > output.length) output = Buffer.concat([output], 2 * needed);
}

function endLine(): void {
  output[end++] = RETURN!;
  output[end++] = NEWLINE!;
}

function header(length: number): void {
  const digits = `${length}`;
  output[end++] = DOLLAR!;
  for (let index = 0; index < digits.length; index++) output[end++] = digits.charCodeAt(index);
  endLine();
}

function bytesArgument(bytes: Buffer): void {
  reserve(bytes.length);
  header(bytes.length);
  output.set(bytes, end);
  end += bytes.length;
  endLine();
}

/** In one piece, since each write is a call into C++. False, with nothing written, if they are not all ASCII. */
function asciiArguments(texts: readonly string[]): boolean {
  let joined = '';
  for (const text of texts) joined += (ENDS_AND_HEADERS[text.length] ?? endAndHeader(text.length)) + text;
  reserve(MAX_BYTES_A_UNIT * joined.length);
  const isAscii = output.write(joined, end) === joined.length;
  if (isAscii) end += joined.length;
  return isAscii;
}

/** One EVALSHA for each call. */
export function encodeCalls({ sha }: Script, calls: readonly ScriptCall[]): Buffer {
  for (const { keys, args } of calls) {
    const count = `${keys.length}`;
    const opening = `*${3 + keys.length + args.length}\r\n$7\r\nevalsha\r\n$40\r\n${sha}\r\n$${count.length}\r\n${count}`;
    reserve(opening.length);
    end += output.write(opening, end);
    const isWritten = asciiArguments(keys);
    endLine();
    for (const arg of isWritten ? args : [...keys, ...args])
      bytesArgument(typeof arg === 'string' ? Buffer.from(arg) : arg);
  }
  const encoded = Buffer.allocUnsafe(end);
  output.copy(encoded, 0, 0, end);
  [output, end] = [SCRATCH, 0];
  return encoded;
}
