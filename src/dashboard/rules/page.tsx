import { useState } from 'preact/hooks';
import type { RuleView } from '../../admin/views.js';
import { api } from '../api.js';
import { Loaded, Outcome } from '../controls/feedback.js';
import { Page } from '../controls/page.js';
import { useAction } from '../use-action.js';
import { useResource } from '../use-resource.js';
import { DeleteDialog } from './delete-dialog.js';
import { EditDialog } from './edit-dialog.js';
import { RuleList } from './list.js';

// The list may hold thousands of rules.
const RULES_EVERY_MS = 15_000;

async function downloadPolicy(): Promise<string> {
  const href = URL.createObjectURL(new Blob([await api.policy()], { type: 'application/yaml' }));
  Object.assign(document.createElement('a'), { href, download: 'policy.yaml' }).click();
  URL.revokeObjectURL(href);
  return 'Exported the policy in force as policy.yaml.';
}

export function RulesPage({ route: [filter = ''] }: { route: string[] }) {
  const rules = useResource(api.rules, RULES_EVERY_MS);
  const action = useAction();
  const [editing, setEditing] = useState<{ rule?: RuleView } | undefined>(undefined);
  const [deleting, setDeleting] = useState<RuleView | undefined>(undefined);

  function show(changed: RuleView) {
    const listed = rules.data?.rules ?? [];
    const index = listed.findIndex(({ name }) => name === changed.name);
    rules.replace({ rules: index < 0 ? [...listed, changed] : listed.with(index, changed) });
  }

  function close(done?: string) {
    setEditing(undefined);
    setDeleting(undefined);
    rules.reload();
    if (done) action.run(async () => done);
  }

  const toggleShadow = (rule: RuleView) =>
    action.run(async () => {
      show(await api.setShadow(rule, !rule.shadow).finally(rules.reload));
      return rule.shadow ? `${rule.name} is enforced.` : `${rule.name} is in shadow: it counts, but denies nothing.`;
    });

  const actions = (
    <div class="row">
      <button type="button" onClick={() => action.run(downloadPolicy)}>
        Export YAML
      </button>
      <button type="button" class="primary" onClick={() => setEditing({})}>
        New rule
      </button>
    </div>
  );
  return (
    <Page title="Rules" note="A change reaches every replica within a second." actions={actions}>
      <Loaded resource={rules}>
        {(view) => (
          <RuleList
            key={filter}
            rules={view.rules}
            initialFilter={filter}
            onEdit={(rule) => setEditing({ rule })}
            onDelete={setDeleting}
            onToggleShadow={toggleShadow}
          />
        )}
      </Loaded>
      <div class="toast">
        <Outcome action={action} />
      </div>
      {editing && (
        <EditDialog
          rule={editing.rule}
          takenNames={rules.data?.rules.map(({ name }) => name)}
          onClose={() => close()}
          onSaved={(saved) => {
            show(saved);
            close(`Saved ${saved.name}.`);
          }}
        />
      )}
      {deleting && <DeleteDialog rule={deleting} onClose={close} />}
    </Page>
  );
}
