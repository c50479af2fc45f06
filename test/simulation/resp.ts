// Just enough of Redis's protocol to pass commands and replies on. Both are Latin-1 text, which has a character for each byte.

export function* parseCommands(text: string): Generator<string[]> {
  let at = 0;
  const readNumber = () => {
    const start = at + 1;
    at = text.indexOf('\n', at) + 1;
    return Number(text.slice(start, at - 2));
  };
  while (at < text.length) {
    const words = [];
    for (let left = readNumber(); left > 0; left--) {
      const length = readNumber();
      words.push(text.slice(at, at + length));
      at += length + 2;
    }
    yield words;
  }
}

export const encodeCommand = (words: string[]): string =>
  words.reduce((text, word) => `${text}$${word.length}\r\n${word}\r\n`, `*${words.length}\r\n`);

/** Where the reply that starts here ends; or Infinity, if it has not all come. */
export function endOfReply(text: string, start = 0): number {
  let end = text.indexOf('\n', start) + 1 || Infinity;
  const size = Number(text.slice(start + 1, end - 2));
  if (text[start] === '$' && size >= 0) end += size + 2;
  for (let left = text[start] === '*' ? size : 0; left > 0 && end < Infinity; left--) end = endOfReply(text, end);
  return end > text.length ? Infinity : end;
}
