import { useRef, useState } from 'preact/hooks';
import type { RuleView } from '../../admin/views.js';
import { api } from '../api.js';
import { Card } from '../controls/card.js';
import { ActionResult, Loaded } from '../controls/feedback.js';
import { Field, submitting } from '../controls/field.js';
import { EditDialog } from '../rules/edit-dialog.js';
import { useAction } from '../use-action.js';
import { useResource } from '../use-resource.js';

const RULE_EVERY_MS = 5000;

interface LimitObject {
  rate: string;
  burst?: number;
}

interface Spec {
  limit?: string | LimitObject | unknown[];
  tiers?: object;
  overrides?: object;
  penalty?: string;
  localBurst?: unknown;
}

/** A rule's usual limit, if it is a single one. Anything else takes the editor. */
function singleLimitOf({ limit }: Spec): LimitObject | undefined {
  if (typeof limit === 'string') return { rate: limit };
  return Array.isArray(limit) ? undefined : limit;
}

function RaiseForm({ rule, onSaved }: { rule: RuleView; onSaved(rule: RuleView): void }) {
  const action = useAction();
  const [editing, setEditing] = useState(false);
  // The rule is read again and again; a change made since the user began typing must be a conflict.
  const typedOver = useRef<RuleView>(null);
  const spec: Spec = rule.spec ?? {};
  const single = singleLimitOf(spec);

  const save = submitting(({ rate, burst }) =>
    action.run(async () => {
      const limit = typeof spec.limit === 'string' ? rate : { ...single, rate, burst: burst && Number(burst) };
      const revised = typedOver.current ?? rule;
      typedOver.current = null;
      onSaved(await api.putRule(revised, { ...spec, limit }));
      return `The limit is now ${rate}.`;
    }),
  );

  return (
    <>
      <p>In force: {rule.summary}</p>
      <form
        class="row fields"
        onSubmit={save}
        onInput={() => {
          typedOver.current ??= rule;
        }}
      >
        {single && (
          <>
            <Field label="Limit" name="rate" defaultValue={single.rate} required />
            {single.burst && <Field label="Burst" name="burst" type="number" min={1} defaultValue={single.burst} />}
            <button type="submit" class="primary" aria-disabled={action.busy}>
              Apply
            </button>
          </>
        )}
        <button type="button" onClick={() => setEditing(true)}>
          Edit the whole rule
        </button>
      </form>
      {(spec.tiers || spec.overrides || spec.localBurst) && (
        <p class="note">If a tier's limit, an override or a local burst is what denies, edit the whole rule.</p>
      )}
      {spec.penalty && <p class="note">A denied subject still sits out the penalty of {spec.penalty}.</p>}
      <ActionResult action={action} />
      {editing && (
        <EditDialog
          rule={rule}
          onClose={() => setEditing(false)}
          onSaved={(saved) => {
            setEditing(false);
            onSaved(saved);
          }}
        />
      )}
    </>
  );
}

export function RaiseCard({ name }: { name: string }) {
  const resource = useResource(() => api.rule(name), RULE_EVERY_MS);
  return (
    <Card title={`Raise the limit of ${name}`} note="This changes the rule for everyone. You can undo it under Rules.">
      <Loaded resource={resource}>
        {(rule) =>
          rule.editable ? (
            <RaiseForm rule={rule} onSaved={resource.replace} />
          ) : (
            <p>This rule can be changed only at its source.</p>
          )
        }
      </Loaded>
    </Card>
  );
}
