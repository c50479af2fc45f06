import type { Problem } from '../request.js';

interface YamlEditorProps {
  text: string;
  problems: Problem[];
  onInput(text: string): void;
}

/** A plain text area with line numbers, of which those with a problem are marked. */
export function YamlEditor({ text, problems, onInput }: YamlEditorProps) {
  const lines = text.split('\n').map((_text, index) => index + 1);
  return (
    <div class="editor">
      <div class="gutter" aria-hidden="true">
        {lines.map((line) => (
          <div key={line} class={problems.some((problem) => problem.line === line) ? 'faulty' : undefined}>
            {line}
          </div>
        ))}
      </div>
      <textarea
        aria-label="Rule as YAML"
        aria-invalid={problems.length > 0}
        rows={Math.max(8, lines.length + 1)}
        wrap="off"
        autocapitalize="off"
        spellcheck={false}
        value={text}
        onInput={(event) => onInput(event.currentTarget.value)}
        onKeyDown={({ key, ctrlKey, metaKey, currentTarget }) => {
          if (key === 'Enter' && (ctrlKey || metaKey)) currentTarget.form?.requestSubmit();
        }}
      />
    </div>
  );
}
