import { useState } from 'preact/hooks';
import type { TrafficView } from '../../admin/views.js';
import { Card, Empty } from '../controls/card.js';
import { linkTo } from '../route.js';
import { Chart } from './chart.js';
import { OUTCOMES } from './series.js';

export function TrafficCard({ traffic: { total, rules, times, stepMs } }: { traffic: TrafficView }) {
  const [chosen, setChosen] = useState('');
  const series = Object.hasOwn(rules, chosen) ? rules[chosen]! : total;
  const isQuiet = !OUTCOMES.some(({ key }) => total[key].some(Boolean));
  const picker = (
    <select
      aria-label="Rule to chart"
      value={series === total ? '' : chosen}
      onChange={(event) => setChosen(event.currentTarget.value)}
    >
      <option value="">All rules</option>
      {Object.keys(rules)
        .sort()
        .map((name) => (
          <option key={name}>{name}</option>
        ))}
    </select>
  );
  return (
    <Card title="Traffic" note="Checks a second" actions={!isQuiet && picker} wide>
      {isQuiet ? (
        <Empty title="No traffic in this time span">
          Point a gateway at Weir, or send some checks from the <a href={linkTo('playground')}>playground</a>.
        </Empty>
      ) : (
        <Chart times={times} stepMs={stepMs} series={series} />
      )}
    </Card>
  );
}
