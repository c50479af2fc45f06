import { useState } from 'preact/hooks';
import type { SubjectKind } from '../../admin/views.js';
import { api } from '../api.js';
import { Choice } from '../controls/choice.js';
import { ActionResult } from '../controls/feedback.js';
import { Field, submitting } from '../controls/field.js';
import { KIND_NAMES } from '../format.js';
import { linkTo } from '../route.js';
import { useAction } from '../use-action.js';

const KINDS = Object.entries(KIND_NAMES) as [SubjectKind, string][];
const LABELS: Record<SubjectKind, string> = { user: 'User id', apiKey: 'Key, or its sha256: digest', ip: 'IP address' };

export function Lookup() {
  const [kind, setKind] = useState<SubjectKind>('user');
  const action = useAction();

  const lookUp = submitting(({ id = '' }, form) =>
    action.run(async () => {
      // The address gets the id from the reply, so that an API key never enters the history.
      const subject = await api.subject({ kind, id });
      (form.elements.namedItem('id') as HTMLInputElement).value = '';
      location.hash = linkTo('subjects', subject.kind, subject.id);
    }),
  );

  return (
    <form class="card" aria-label="Look up a subject" onSubmit={lookUp}>
      <div class="row fields">
        <Choice label="Kind of subject" options={KINDS} value={kind} onChange={setKind} />
        <Field key={kind} label={LABELS[kind]} name="id" type={kind === 'apiKey' ? 'password' : 'text'} required />
        <button type="submit" class="primary" aria-disabled={action.busy}>
          Look up
        </button>
      </div>
      <ActionResult action={action} />
    </form>
  );
}
