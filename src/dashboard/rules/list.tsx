import { useState } from 'preact/hooks';
import type { RuleView } from '../../admin/views.js';
import { Empty } from '../controls/card.js';
import { Field } from '../controls/field.js';
import { counted } from '../format.js';

const RULES_SHOWN = 100;

const SOURCES: Record<RuleView['source'], string> = {
  file: 'file',
  admin: 'admin',
  kubernetes: 'Kubernetes',
  domain: 'Envoy domain',
};

interface RuleActions {
  onEdit(rule: RuleView): void;
  onDelete(rule: RuleView): void;
  onToggleShadow(rule: RuleView): void;
}

function RuleItem({ rule, onEdit, onDelete, onToggleShadow }: RuleActions & { rule: RuleView }) {
  const { name, source, file, replacesFile, shadow, summary, editable } = rule;
  const removal = replacesFile ? 'Revert' : 'Delete';
  return (
    <li>
      <div>
        <strong>{name}</strong>{' '}
        <span class={`badge ${source}`} title={file}>
          {replacesFile ? 'admin, replaces file' : SOURCES[source]}
        </span>{' '}
        {shadow && <span class="badge shadow">shadow</span>}
        <p class="note">{summary}</p>
      </div>
      {editable ? (
        <div class="row">
          {source === 'admin' && (
            <button type="button" class="quiet" aria-label={`${removal} ${name}`} onClick={() => onDelete(rule)}>
              {removal}
            </button>
          )}
          <button
            type="button"
            role="switch"
            class="quiet"
            aria-checked={shadow}
            aria-label={`Shadow ${name}`}
            onClick={() => onToggleShadow(rule)}
          >
            Shadow
          </button>
          <button type="button" aria-label={`Edit ${name}`} onClick={() => onEdit(rule)}>
            Edit
          </button>
        </div>
      ) : (
        <span class="note">Edit it at its source</span>
      )}
    </li>
  );
}

export function RuleList({
  rules,
  initialFilter,
  ...actions
}: RuleActions & { rules: RuleView[]; initialFilter: string }) {
  const [filter, setFilter] = useState(initialFilter);
  if (rules.length === 0) {
    return (
      <div class="card">
        <Empty title="There are no rules">Every request is allowed. Choose “New rule” to add one.</Empty>
      </div>
    );
  }
  const wanted = filter.trim().toLowerCase();
  const found = rules.filter(({ name, source, summary }) =>
    `${name} ${SOURCES[source]} ${summary}`.toLowerCase().includes(wanted),
  );
  return (
    <div class="card">
      <div class="heading">
        <Field
          label="Filter"
          type="search"
          placeholder="Name, limit or source"
          value={filter}
          onInput={(event) => setFilter(event.currentTarget.value)}
        />
        <p class="note" role="status">
          {found.length > RULES_SHOWN && `The first ${RULES_SHOWN} of `}
          {counted(found.length, 'rule')}
        </p>
      </div>
      {found.length === 0 && <Empty title="No rule matches">Try a shorter filter.</Empty>}
      <ul class="items">
        {found.slice(0, RULES_SHOWN).map((rule) => (
          <RuleItem key={`${rule.editable} ${rule.name}`} rule={rule} {...actions} />
        ))}
      </ul>
    </div>
  );
}
