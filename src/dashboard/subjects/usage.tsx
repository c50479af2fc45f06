import type { SubjectView, UsageView } from '../../admin/views.js';
import { api } from '../api.js';
import { Card, Empty } from '../controls/card.js';
import { ActionResult } from '../controls/feedback.js';
import { formatCount, formatDuration } from '../format.js';
import { linkTo } from '../route.js';
import { useAction } from '../use-action.js';

export interface SubjectProps {
  subject: SubjectView;
  onChange(subject: SubjectView): void;
}

function Usage({ usage }: { usage: UsageView }) {
  const { rule, subject, description, unit, limit, used, remaining, resetMs } = usage;
  return (
    <li>
      <div>
        <a href={linkTo('rules', rule)}>{rule}</a>
        <p class="note">{description}</p>
        {subject.includes(',') && <small>{subject}</small>}
      </div>
      <div class="usage">
        <p>
          <strong>
            {formatCount(used)} of {formatCount(limit)} {unit && `${unit} `}used
          </strong>
          {used > 0 && <span class="note"> · all free in {formatDuration(resetMs)}</span>}
        </p>
        <span class={`gauge ${remaining > 0 ? 'allowed' : 'denied'}`} aria-hidden="true">
          <span style={{ width: `${limit > used ? (100 * Math.max(0, used)) / limit : 100}%` }} />
        </span>
      </div>
    </li>
  );
}

export function UsageList({ usage }: { usage: UsageView[] }) {
  return (
    <ul class="items">
      {usage.map((one) => (
        <Usage key={`${one.rule} ${one.subject} ${one.description}`} usage={one} />
      ))}
    </ul>
  );
}

export function DegradedNotice() {
  return <p class="notice warning">Redis is down, so these are only this replica's figures.</p>;
}

export function UsageCard({ subject, onChange }: SubjectProps) {
  const action = useAction();
  const reset = () =>
    action.run(async () => {
      onChange(await api.reset(subject));
      return 'Usage was reset.';
    });
  const resetButton = (
    <button type="button" aria-disabled={action.busy} onClick={reset}>
      Reset usage
    </button>
  );
  return (
    <Card title="Usage" actions={resetButton}>
      {subject.degraded && <DegradedNotice />}
      {subject.combinationsHidden && (
        <p class="notice warning">
          SCAN is not available on this Redis, so rules that count combinations are not shown.
        </p>
      )}
      {subject.usage.length === 0 && <Empty title="Nothing is counted">No limit is counting this subject now.</Empty>}
      <UsageList usage={subject.usage} />
      <ActionResult action={action} />
    </Card>
  );
}
