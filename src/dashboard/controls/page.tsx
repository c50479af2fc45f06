import type { ComponentChildren } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';

interface PageProps {
  title: string;
  note: string;
  actions?: ComponentChildren;
  children: ComponentChildren;
}

export function Page({ title, note, actions, children }: PageProps) {
  const heading = useRef<HTMLHeadingElement>(null);
  // Nothing loads on a change of page, so this is how a screen reader hears of it.
  useLayoutEffect(() => {
    document.title = `${title} · Weir`;
    heading.current?.focus();
  }, [title]);
  return (
    <>
      <header class="heading">
        <div>
          <h1 ref={heading} tabIndex={-1}>
            {title}
          </h1>
          <p class="note">{note}</p>
        </div>
        {actions}
      </header>
      {children}
    </>
  );
}
