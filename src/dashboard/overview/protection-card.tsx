import type { StatusView } from '../../admin/views.js';
import { api } from '../api.js';
import { Card } from '../controls/card.js';
import { useResource } from '../use-resource.js';

const EVERY_MS = 1000;

function Service({ service: { name, admittedShare, shadow, state } }: { service: StatusView['services'][number] }) {
  const percent = `${Math.floor(100 * admittedShare)}%`;
  return (
    <li>
      <div>
        <strong>{name}</strong>
        <p class="note">
          {state === 'blind' ? 'No outcomes are heard' : admittedShare < 1 ? 'Overloaded' : 'Nothing is shed'}
        </p>
      </div>
      <div class="usage">
        <p>
          <strong>{percent}</strong> {shadow ? 'would be admitted' : 'admitted'}
        </p>
        <span class={`gauge ${admittedShare < 1 ? 'denied' : 'allowed'}`} aria-hidden="true">
          <span style={{ width: percent }} />
        </span>
      </div>
    </li>
  );
}

/** Shown only where the policy has services or signals. */
export function ProtectionCard() {
  const { services = [], signals = [] } = useResource(() => api.status(), EVERY_MS).data ?? {};
  if (services.length + signals.length === 0) return null;
  return (
    <Card title="Backend protection" note="Load control and signals, now" wide>
      <ul class="items">
        {services.map((service) => (
          <Service key={service.name} service={service} />
        ))}
        {signals.map(({ name, raised, multiply }) => (
          <li key={`signal ${name}`}>
            <div>
              <strong>{name}</strong>
              <p class="note">
                {raised ? `Raised: its rules allow ${Math.round(100 * multiply)}% of their limits` : 'Quiet'}
              </p>
            </div>
          </li>
        ))}
      </ul>
    </Card>
  );
}
