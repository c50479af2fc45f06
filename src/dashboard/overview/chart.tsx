import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import uPlot from 'uplot';
import type { Series } from '../../admin/views.js';
import { formatCompact, formatTime } from '../format.js';
import { OUTCOMES } from './series.js';

const HEIGHT_PX = 230;
const TICK_STEPS_MS = [10, 15, 30, 60, 120, 300, 600].map((seconds) => seconds * 1000);
const FILL_ALPHAS = { allowed: '14', denied: '40' };

interface ChartProps {
  times: number[];
  stepMs: number;
  series: Series;
}

/** Read at each draw, so that the canvas follows the colour scheme. */
const colour = (name: string) => () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

function optionsFor(width: number, onPoint: (step: number | undefined) => void): uPlot.Options {
  const axis = { stroke: colour('muted'), font: '12px system-ui, sans-serif', ticks: { show: false } };
  return {
    width,
    height: HEIGHT_PX,
    ms: 1,
    padding: [8, 30, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false } },
    scales: { y: { range: (_plot, _min, max) => [0, Math.max(1, max * 1.1)] } },
    axes: [
      {
        ...axis,
        size: 28,
        space: 80,
        incrs: TICK_STEPS_MS,
        grid: { show: false },
        values: (_plot, ticks) => ticks.map(formatTime),
      },
      {
        ...axis,
        size: 44,
        grid: { stroke: colour('line'), width: 1 },
        values: (_plot, ticks) => ticks.map(formatCompact),
      },
    ],
    series: [
      {},
      ...OUTCOMES.map(({ tone }) => ({
        stroke: colour(tone),
        width: 2,
        points: { show: false },
        ...(tone === 'shadow' ? { dash: [5, 4] } : { fill: () => colour(tone)() + FILL_ALPHAS[tone] }),
      })),
    ],
    hooks: { setCursor: [({ cursor }) => onPoint(cursor.idx ?? undefined)] },
  };
}

export function Chart({ times, stepMs, series }: ChartProps) {
  const frame = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(null);
  const [pointedStep, setPointedStep] = useState<number | undefined>(undefined);

  // The last step is still filling, and would always look like a fall.
  const steps = times.slice(0, -1);
  const rates = OUTCOMES.map(({ key }) => series[key].slice(0, -1).map((count) => (count * 1000) / stepMs));

  useLayoutEffect(() => {
    const element = frame.current!;
    const chart = new uPlot(optionsFor(element.clientWidth, setPointedStep), [steps, ...rates], element);
    plot.current = chart;
    const resizes = new ResizeObserver(() => chart.setSize({ width: element.clientWidth, height: HEIGHT_PX }));
    resizes.observe(element);
    const scheme = matchMedia('(prefers-color-scheme: dark)');
    scheme.onchange = () => chart.redraw();
    return () => {
      scheme.onchange = null;
      resizes.disconnect();
      chart.destroy();
    };
  }, []);
  useLayoutEffect(() => plot.current?.setData([steps, ...rates]), [series]);

  const step = Math.min(pointedStep ?? Infinity, steps.length - 1);
  const peaks = OUTCOMES.map(({ label }, index) => `${label} peaked at ${formatCompact(Math.max(...rates[index]!))}`);
  return (
    <>
      <div ref={frame} class="chart" role="img" aria-label={`Checks a second over time. ${peaks.join('. ')}.`} />
      <p class="legend">
        <span>{formatTime(steps[step]!)}</span>
        {OUTCOMES.map(({ label, tone }, index) => (
          <span key={label} class={`light ${tone}`}>
            {label} <strong>{formatCompact(rates[index]![step]!)}/s</strong>
          </span>
        ))}
      </p>
    </>
  );
}
