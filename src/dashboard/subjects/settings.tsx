import type { ComponentChildren } from 'preact';
import { api, type SettingName } from '../api.js';
import { Card } from '../controls/card.js';
import { ActionResult } from '../controls/feedback.js';
import { Field, submitting } from '../controls/field.js';
import { useAction } from '../use-action.js';
import { describeSettings } from './describe.js';
import type { SubjectProps } from './usage.js';

interface SettingProps extends SubjectProps {
  setting: SettingName;
  title: string;
  note: string;
  verb: string;
  children?: ComponentChildren;
}

function SettingCard({ subject, onChange, setting, title, note, verb, children }: SettingProps) {
  const action = useAction();
  const inForce = describeSettings(subject.settings)[setting];

  const save = submitting(({ rules, ...values }, form) =>
    action.run(async () => {
      onChange(await api.putSetting(subject, setting, { ...values, rules: rules?.split(/[\s,]+/).filter(Boolean) }));
      form.reset();
      return 'Saved.';
    }),
  );
  const remove = (form: HTMLFormElement) =>
    action.run(async () => {
      onChange(await api.deleteSetting(subject, setting));
      // The button that has the focus is about to go.
      form.querySelector('input')?.focus();
      return 'Removed.';
    });

  return (
    <Card title={title} note={note}>
      <form class="stack" onSubmit={save}>
        {inForce && <p class={setting === 'block' ? 'notice bad' : 'notice'}>{inForce}</p>}
        {children}
        <Field label="Expires in" name="expiresIn" placeholder="never" hint="Such as 30min, 1h or 7day." />
        <div class="row">
          <button type="submit" class={setting === 'block' ? 'danger' : undefined} aria-disabled={action.busy}>
            {verb}
          </button>
          {inForce && (
            <button type="button" class="quiet" onClick={(event) => remove(event.currentTarget.form!)}>
              Remove {setting}
            </button>
          )}
        </div>
        <ActionResult action={action} />
      </form>
    </Card>
  );
}

export function SettingCards(props: SubjectProps) {
  return (
    <div class="cards thirds">
      <SettingCard {...props} setting="limit" title="Custom limit" note="In place of the rules' own" verb="Set limit">
        <Field label="Limit" name="limit" required hint="Such as 500/min, or unlimited." />
        <Field label="Only in rules" name="rules" placeholder="all without a unit" />
      </SettingCard>
      <SettingCard {...props} setting="tier" title="Tier" note="In place of the policy's" verb="Set tier">
        <Field label="Tier name" name="tier" required />
      </SettingCard>
      <SettingCard {...props} setting="block" title="Block" note="Deny every request" verb="Block" />
    </div>
  );
}
