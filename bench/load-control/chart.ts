export interface Line {
  readonly name: string;
  /** For each second. A latency is NaN if nothing was admitted in it. */
  readonly latencyMs: readonly number[];
  readonly served: number[];
}

const COLOURS = ['#0e7490', '#d98a1b', '#8a94a3'];
const [LEFT, WIDTH, HEIGHT] = [70, 620, 130];

interface Panel {
  readonly title: string;
  readonly top: number;
  readonly values: (line: Line) => readonly number[];
  readonly ticks: readonly number[];
  /** From a value to its part of the panel's height. */
  readonly scale: (value: number) => number;
}

const PANELS: readonly Panel[] = [
  {
    title: 'Mean latency of admitted requests, ms',
    top: 70,
    values: ({ latencyMs }) => latencyMs,
    ticks: [30, 100, 1000, 15_000],
    scale: (ms) => Math.log(ms / 30) / Math.log(500),
  },
  {
    title: 'Requests served a second',
    top: 250,
    values: ({ served }) => served,
    ticks: [0, 25, 50, 75],
    scale: (rate) => rate / 75,
  },
];

/** Latency and served requests through an overload, as SVG. */
export function chartOf(lines: readonly Line[], troubleAt: number): string {
  const seconds = lines[0]!.served.length;
  const x = (second: number): number => Math.round(LEFT + (WIDTH * second) / seconds);
  const drawn = PANELS.flatMap(({ title, top, values, ticks, scale }) => {
    const y = (value: number): number => Math.round(top + HEIGHT * (1 - Math.min(1, scale(value))));
    const points = (line: Line): string =>
      values(line)
        .flatMap((value, second) => (Number.isNaN(value) ? [] : `${x(second + 0.5)},${y(value)}`))
        .join(' ');
    return [
      `<text x="20" y="${top - 14}" font-weight="bold">${title}</text>`,
      `<rect x="${x(troubleAt)}" y="${top}" width="${x(seconds) - x(troubleAt)}" height="${HEIGHT}" fill="#f3f5f8"/>`,
      ...ticks.map(
        (tick) =>
          `<path d="M${LEFT} ${y(tick)}h${WIDTH}" stroke="#d9dee5"/><text x="${LEFT - 8}" y="${y(tick) + 4}" text-anchor="end">${tick.toLocaleString('en-US')}</text>`,
      ),
      ...lines.map(
        (line, index) => `<polyline points="${points(line)}" fill="none" stroke="${COLOURS[index]}" stroke-width="2"/>`,
      ),
    ];
  });
  const legend = lines.map(
    ({ name }, index) =>
      `<text x="${20 + 220 * index}" y="26"><tspan fill="${COLOURS[index]}">■</tspan> ${name}</text>`,
  );
  const axis = Array.from({ length: seconds / 5 + 1 }, (_, step) => 5 * step).map(
    (second) => `<text x="${x(second)}" y="400" text-anchor="middle">${second - troubleAt} s</text>`,
  );
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 720 416" font-family="sans-serif" font-size="13" fill="#1b2430">
  <title>Latency and served requests through an overload</title>
  <rect width="720" height="416" rx="8" fill="#fff"/>
  ${[...legend, ...drawn, ...axis].join('\n  ')}
</svg>
`;
}
