import { useEffect, useState } from 'preact/hooks';
import type { RulesView, RuleView } from '../../admin/views.js';
import { api, RULES_A_PAGE, type RulePage } from '../api.js';
import { ActionResult, Loaded } from '../controls/feedback.js';
import { Page } from '../controls/page.js';
import { saveFile } from '../save-file.js';
import { useAction } from '../use-action.js';
import { useResource } from '../use-resource.js';
import { DeleteDialog } from './delete-dialog.js';
import { EditDialog } from './edit-dialog.js';
import { RuleList } from './list.js';

const RULES_EVERY_MS = 15_000;

async function downloadPolicy(): Promise<string> {
  saveFile('policy.yaml', new Blob([await api.policy()], { type: 'application/yaml' }));
  return 'Exported the policy in force as policy.yaml.';
}

/** Steps back from a page that deletions have emptied. */
async function loadPage(page: RulePage): Promise<RulesView & RulePage> {
  const view = await api.rules(page);
  const isPastEnd = view.rules.length === 0 && page.offset > 0;
  return isPastEnd ? loadPage({ ...page, offset: page.offset - RULES_A_PAGE }) : { ...view, ...page };
}

export function RulesPage({ route: [filter = ''] }: { route: string[] }) {
  const [page, setPage] = useState<RulePage>({ filter, offset: 0 });
  useEffect(() => setPage({ filter, offset: 0 }), [filter]);
  const rules = useResource(() => loadPage(page), RULES_EVERY_MS, `${page.offset} ${page.filter}`);
  const action = useAction();
  const [editing, setEditing] = useState<{ rule?: RuleView } | undefined>(undefined);
  const [deleting, setDeleting] = useState<RuleView | undefined>(undefined);

  function show(changed: RuleView) {
    if (!rules.data) return;
    rules.replace({
      ...rules.data,
      rules: rules.data.rules.map((rule) => (rule.name === changed.name ? changed : rule)),
    });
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
            view={view}
            page={page}
            onPage={setPage}
            onEdit={(rule) => setEditing({ rule })}
            onDelete={setDeleting}
            onToggleShadow={toggleShadow}
          />
        )}
      </Loaded>
      <div class="toast">
        <ActionResult action={action} />
      </div>
      {editing && (
        <EditDialog
          rule={editing.rule}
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
