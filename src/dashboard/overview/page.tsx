import { useState } from 'preact/hooks';
import { api } from '../api.js';
import { Choice } from '../controls/choice.js';
import { Loaded } from '../controls/feedback.js';
import { Page } from '../controls/page.js';
import { useResource } from '../use-resource.js';
import { LimitedCard } from './limited-card.js';
import { ProtectionCard } from './protection-card.js';
import { RulesCard } from './rules-card.js';
import { Tiles } from './tiles.js';
import { TrafficCard } from './traffic-card.js';

const TRAFFIC_EVERY_MS = 2000;
const SPANS = [1, 5, 15].map((minutes): [number, string] => [minutes * 60, `${minutes} min`]);

export function OverviewPage() {
  const [seconds, setSeconds] = useState(300);
  const traffic = useResource(() => api.traffic(seconds), TRAFFIC_EVERY_MS, seconds);
  return (
    <Page
      title="Overview"
      note="Live traffic of all replicas together."
      actions={<Choice label="Time span" options={SPANS} value={seconds} onChange={setSeconds} />}
    >
      <div class="cards">
        <Loaded resource={traffic}>
          {(view) => (
            <>
              <Tiles traffic={view} />
              <TrafficCard traffic={view} />
              <ProtectionCard />
              <RulesCard traffic={view} />
              <LimitedCard limited={view.limited} />
            </>
          )}
        </Loaded>
      </div>
    </Page>
  );
}
