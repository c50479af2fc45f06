import type { TrafficView } from '../../admin/views.js';
import { Card, Empty } from '../controls/card.js';
import { formatCount } from '../format.js';
import { linkTo } from '../route.js';
import { OUTCOMES, type Totals, totalsOf } from './series.js';
import { TopRows } from './top-rows.js';

function ShareBar({ totals }: { totals: Totals }) {
  return (
    <span class="shares" aria-hidden="true">
      {OUTCOMES.filter(({ key }) => totals[key] > 0).map(({ key, tone }) => (
        <span key={key} class={tone} style={{ flexGrow: `${totals[key]}` }} />
      ))}
    </span>
  );
}

export function RulesCard({ traffic }: { traffic: TrafficView }) {
  const rules = Object.entries(traffic.rules)
    .map(([name, series]) => ({ name, ...totalsOf(series) }))
    .sort((a, b) => b.denied - a.denied || b.shadowDenied - a.shadowDenied || b.allowed - a.allowed);
  const head = (
    <tr>
      <th>Rule</th>
      <th class="number">Allowed</th>
      <th class="number">Denied</th>
      <th class="number">Shadow</th>
    </tr>
  );
  return (
    <Card title="By rule" note="Those that deny most come first">
      {rules.length === 0 ? (
        <Empty title="No rule has applied">Rules show here once checks match them.</Empty>
      ) : (
        <TopRows head={head} items={rules}>
          {(rule) => (
            <tr key={rule.name}>
              <th scope="row">
                <a href={linkTo('rules', rule.name)}>{rule.name}</a>
                <ShareBar totals={rule} />
              </th>
              {OUTCOMES.map(({ key }) => (
                <td key={key} class={rule[key] ? 'number' : 'number note'}>
                  {formatCount(rule[key])}
                </td>
              ))}
            </tr>
          )}
        </TopRows>
      )}
    </Card>
  );
}
