import type { LooseInputHTMLAttributes, TargetedSubmitEvent } from 'preact';
import { useId } from 'preact/hooks';

type FieldProps = LooseInputHTMLAttributes<HTMLInputElement> & { label: string; hint?: string };

export function Field({ label, hint, ...input }: FieldProps) {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <input
        id={id}
        aria-describedby={hint && `${id}-hint`}
        autocomplete="off"
        autocapitalize="off"
        spellcheck={false}
        {...(input as object)}
      />
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

/** The trimmed text of each named field. Empty fields are left out. */
export type FormValues = Record<string, string | undefined>;

/** @example <form onSubmit={submitting(({ name }) => save(name))}> */
export function submitting(handle: (values: FormValues, form: HTMLFormElement) => unknown) {
  return (event: TargetedSubmitEvent<HTMLFormElement>): void => {
    event.preventDefault();
    const entries = [...new FormData(event.currentTarget)].map(([name, value]) => [name, String(value).trim()]);
    handle(Object.fromEntries(entries.filter(([, value]) => value)), event.currentTarget);
  };
}
