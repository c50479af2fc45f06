import type { ComponentChildren } from 'preact';
import { useState } from 'preact/hooks';

const FEW = 6;
const MANY = 50;

interface TopRowsProps<T> {
  head: ComponentChildren;
  items: T[];
  children(item: T): ComponentChildren;
}

/** A table of the first few items, and of more on request. */
export function TopRows<T>({ head, items, children }: TopRowsProps<T>) {
  const [expanded, setExpanded] = useState(false);
  return (
    <>
      <table>
        <thead>{head}</thead>
        <tbody>{items.slice(0, expanded ? MANY : FEW).map(children)}</tbody>
      </table>
      {items.length > FEW && (
        <button type="button" class="quiet" aria-expanded={expanded} onClick={() => setExpanded(!expanded)}>
          {expanded ? 'Show fewer' : `Show the top ${Math.min(MANY, items.length)}`}
        </button>
      )}
    </>
  );
}
