import { api, type DescriptorName } from '../api.js';
import { Dialog } from '../controls/dialog.js';
import { ActionResult, Loaded } from '../controls/feedback.js';
import { formatCount } from '../format.js';
import { DegradedNotice, UsageList } from '../subjects/usage.js';
import { useAction } from '../use-action.js';
import { useResource } from '../use-resource.js';

const USAGE_EVERY_MS = 2000;

export function DescriptorDialog({ name, onClose }: { name: DescriptorName; onClose(): void }) {
  const resource = useResource(() => api.descriptor(name), USAGE_EVERY_MS);
  const action = useAction();
  const reset = () =>
    action.run(async () => {
      resource.replace(await api.resetDescriptor(name));
      return 'Usage was reset.';
    });
  return (
    <Dialog title="Descriptor usage" onClose={onClose}>
      <div class="stack">
        <p style={{ overflowWrap: 'anywhere' }}>
          <bdi>{name.subject}</bdi> in the domain <bdi>{name.domain}</bdi>
        </p>
        <Loaded resource={resource}>
          {({ usage, otherUsage, degraded }) => (
            <>
              {degraded && <DegradedNotice />}
              <UsageList usage={usage} />
              {otherUsage.map(({ per, used }) => (
                <p key={per}>
                  <strong>{formatCount(used)} used</strong> of a limit per {per} that calls brought with them
                </p>
              ))}
              {usage.length + otherUsage.length === 0 && <p>Nothing is counted now.</p>}
            </>
          )}
        </Loaded>
        <ActionResult action={action} />
        <div class="row end">
          <button type="button" onClick={onClose}>
            Close
          </button>
          <button type="button" class="primary" aria-disabled={action.busy} onClick={reset}>
            Reset usage
          </button>
        </div>
      </div>
    </Dialog>
  );
}
