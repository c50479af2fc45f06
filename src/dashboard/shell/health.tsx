import type { StatusView } from '../../admin/views.js';
import { counted } from '../format.js';
import type { Resource } from '../use-resource.js';

function summarise({ data, error }: Resource<StatusView>): [tone: string, text: string] {
  if (error) return ['bad', 'No answer'];
  if (!data) return ['', 'Connecting…'];
  const { kind, troubles, processes } = data.store;
  if (troubles.length > 0) return ['bad', 'Redis down'];
  return ['good', kind === 'memory' ? 'In memory' : `Redis · ${counted(processes, 'process', 'processes')}`];
}

export function HealthLight({ status }: { status: Resource<StatusView> }) {
  const [tone, text] = summarise(status);
  return (
    <span class={`light ${tone}`} role="status">
      {text}
    </span>
  );
}

/** What an operator should know on every page. */
export function HealthNotices({ status: { store, policy } }: { status: StatusView }) {
  return (
    <>
      {store.troubles.length > 0 && (
        <div class="notice bad" role="alert">
          <p>
            <strong>Redis is down.</strong> Each rule follows its <code>onStoreFailure</code> setting, and changes
            cannot be saved.
            {store.pendingWriteBack > 0 &&
              ` Waiting to be written back: ${counted(store.pendingWriteBack, 'counter')}.`}
          </p>
          {store.troubles.map(({ node, reason }) => (
            <p key={node}>
              <code>{node}</code> {reason}
            </p>
          ))}
        </div>
      )}
      {policy.stale && (
        <p class="notice warning" role="alert">
          <strong>The policy files have a problem.</strong> The last good policy is still in force. See Weir's log, or
          run <code>weir validate</code>.
        </p>
      )}
    </>
  );
}
