import { useState } from 'preact/hooks';
import type { LimitedView } from '../../admin/views.js';
import type { DescriptorName } from '../api.js';
import { Card, Empty } from '../controls/card.js';
import { formatCount } from '../format.js';
import { SubjectLink } from '../subjects/link.js';
import { DescriptorDialog } from './descriptor-dialog.js';
import { TopRows } from './top-rows.js';

export function LimitedCard({ limited }: { limited: LimitedView[] }) {
  const [chosen, choose] = useState<DescriptorName>();
  const head = (
    <tr>
      <th>Subject</th>
      <th>Rule</th>
      <th class="number">Denied</th>
    </tr>
  );
  return (
    <Card title="Most limited" note="Choose a subject to see its usage, or to change its limit">
      {limited.length === 0 ? (
        <Empty title="Nobody is being limited">Whoever is denied most will show here.</Empty>
      ) : (
        <TopRows head={head} items={limited}>
          {({ rule, subject, denied, shadow, lookup, domain }) => (
            <tr key={`${shadow} ${rule} ${subject}`}>
              <th scope="row">
                {lookup && <SubjectLink subject={lookup} />}
                {domain && (
                  <button type="button" class="link" onClick={() => choose({ domain, rule, subject })}>
                    <bdi>{subject}</bdi>
                  </button>
                )}
                {!lookup && !domain && <bdi>{subject || 'Everyone together'}</bdi>}
                {/* A counter for a combination, such as a key and an endpoint. */}
                {lookup && subject.includes(',') && <small>{subject}</small>}
              </th>
              <td>
                {rule} {shadow && <span class="badge shadow">shadow</span>}
              </td>
              <td class="number">{formatCount(denied)}</td>
            </tr>
          )}
        </TopRows>
      )}
      {chosen && <DescriptorDialog name={chosen} onClose={() => choose(undefined)} />}
    </Card>
  );
}
