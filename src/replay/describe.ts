import { REORDER_LINES } from './reorder.js';
import type { Report, RuleReport, SkippedLines } from './report.js';

// Nothing here needs escaping: subjects are in the ASCII form of Redis keys, and no reason quotes the log.

export const grouped = (count: number): string => count.toLocaleString('en-US');
const counted = (count: number, noun: string): string => `${grouped(count)} ${noun}${count === 1 ? '' : 's'}`;
const moment = (iso: string): string => iso.slice(0, 19).replace('T', ' ');
const who = (subject: string): string => (subject.startsWith('@') ? 'everyone together' : subject);

/** Never rounds some to none, or to all. */
function percent(part: number, whole: number): string {
  const share = (100 * part) / whole;
  if (share > 0 && share < 0.1) return '<0.1%';
  return share > 99.9 && share < 100 ? '>99.9%' : `${Number(share.toFixed(1))}%`;
}

const portion = (part: number, whole: number): string =>
  part > 0 ? `${grouped(part)} (${percent(part, whole)})` : 'none';

function describeFound({ formats, attributes, requests }: Report): string[] {
  const found = Object.entries(attributes).filter(([, count]) => count > 0);
  const missing = Object.keys(attributes).filter((name) => !found.some(([other]) => other === name));
  const list = (counts: [string, number][]): string =>
    counts.map(([name, count]) => `${name} (${count === requests ? 'all' : grouped(count)})`).join(', ');
  return [
    `Formats: ${list(Object.entries(formats))}`,
    `Attributes: ${list(found) || 'none'}`,
    ...(missing.length > 0 ? [`In no line: ${missing.join(', ')}`] : []),
  ];
}

const placeOf = ({ file, line }: SkippedLines['first'][number]): string => (file ? `${file}:${line}` : `line ${line}`);

function describeTotals({ from, to, requests, denied, delayed, shadowDenied }: Report): string[] {
  return [
    `Replayed ${counted(requests, 'request')}, from ${moment(from!)} to ${moment(to!)} UTC`,
    `Denied: ${portion(denied, requests)}`,
    ...(shadowDenied > 0 ? [`Denied only in shadow: ${portion(shadowDenied, requests)}`] : []),
    ...(delayed > 0 ? [`Delayed in a queue: ${portion(delayed, requests)}`] : []),
  ];
}

function describeRule({ name, shadow, applied, denied, peak, hardestHit }: RuleReport): string[] {
  const verdict = `${shadow ? 'would deny' : 'denied'} ${portion(denied, applied)}`;
  const lines = [`${name}${shadow ? ' (shadow)' : ''}: applied to ${counted(applied, 'request')}, ${verdict}`];
  if (peak) {
    const { used, size, limit, subject, time } = peak;
    lines.push(`  peak use     ${grouped(used)} of ${grouped(size)} (${limit}), by ${who(subject)} at ${moment(time)}`);
  }
  const named = hardestHit.filter(({ subject }) => !subject.startsWith('@'));
  const counts = named.map(({ denied, exact }) => `${grouped(denied)}${exact ? '' : '+'}`);
  const width = Math.max(0, ...counts.map(({ length }) => length));
  for (const [index, { subject }] of named.entries())
    lines.push(`  ${(index === 0 ? 'hit hardest' : '').padEnd(13)}${counts[index]!.padStart(width)}  ${subject}`);
  return lines;
}

function describeUnapplied(rules: readonly RuleReport[]): string[] {
  if (rules.length === 0) return [];
  return [
    'Never applied (the log may lack what they match or count by):',
    ...rules.map(({ name, reason }) => `  ${name}: ${reason}`),
  ];
}

function describeUnreadable({ count, first }: SkippedLines): string[] {
  if (count === 0) return [];
  return [
    `Left out ${counted(count, 'unreadable line')}:`,
    ...first.map((skipped) => `  ${placeOf(skipped)}: ${skipped.reason}`),
    ...(count > first.length ? [`  and ${grouped(count - first.length)} more`] : []),
  ];
}

function describeCaveats({ late, withoutAddress, ignoredForwarding, evicted }: Report): string[] {
  return [
    late.count > 0 &&
      `Left out ${counted(late.count, 'line')} over ${grouped(REORDER_LINES)} lines out of order, ` +
        `starting at ${placeOf(late.first[0]!)}. Sort the log by time, oldest first.`,
    withoutAddress > 0 && `Rules by ip did not see ${counted(withoutAddress, 'request')} without a client address.`,
    ignoredForwarding > 0 &&
      `Ignored the forwarding header of ${counted(ignoredForwarding, 'request')}, and counted the peer instead. ` +
        'If a proxy of yours wrote it, set identity.trustedProxies, trustedHops or clientAddressHeader.',
    evicted && 'Counters were evicted, so denials may be too few. Raise --max-counters.',
  ].filter((caveat) => caveat !== false);
}

export function describeReport(report: Report): string {
  const { requests, rules, unreadable } = report;
  const results = (): string[][] => [
    describeFound(report),
    describeTotals(report),
    ...rules.filter(({ applied }) => applied > 0).map(describeRule),
    describeUnapplied(rules.filter(({ applied }) => applied === 0)),
  ];
  return [...(requests > 0 ? results() : []), describeUnreadable(unreadable), describeCaveats(report)]
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.join('\n'))
    .join('\n\n');
}
