import type { RuleView } from '../../admin/views.js';
import { api } from '../api.js';
import { Dialog } from '../controls/dialog.js';
import { Failure } from '../controls/feedback.js';
import { useAction } from '../use-action.js';

export function DeleteDialog({ rule, onClose }: { rule: RuleView; onClose(done?: string): void }) {
  const { busy, error, run } = useAction();
  const [verb, pastTense, effect] = rule.replacesFile
    ? ['Revert', 'Reverted', "This version is dropped, and the file's rule comes back into force."]
    : ['Delete', 'Deleted', 'It stops applying on every replica. This cannot be undone.'];

  const confirm = () =>
    run(async () => {
      await api.deleteRule(rule);
      onClose(`${pastTense} ${rule.name}.`);
    });

  return (
    <Dialog title={`${verb} ${rule.name}?`} onClose={() => onClose()}>
      <p>{effect}</p>
      {error && <Failure error={error} />}
      <div class="row end">
        <button type="button" onClick={() => onClose()}>
          Cancel
        </button>
        <button type="button" class="danger" aria-disabled={busy} onClick={confirm}>
          {verb}
        </button>
      </div>
    </Dialog>
  );
}
