import type { ComponentChildren } from 'preact';
import type { ApiError } from '../request.js';
import type { Action } from '../use-action.js';
import type { Resource } from '../use-resource.js';

export function Failure({ error: { status, message, problems } }: { error: ApiError }) {
  const summary = status === 412 ? 'Someone else changed this rule first, so your change was not made.' : message;
  return (
    <div class="notice bad" role="alert">
      {problems.length === 0 && <p>{summary}</p>}
      {problems.map(({ line, key, message }) => (
        <p key={`${line} ${key} ${message}`}>
          {line && <strong>Line {line}: </strong>}
          {key && <code>{key}: </code>}
          {message}
        </p>
      ))}
    </div>
  );
}

/** How a write ended. The status is always there, since a screen reader announces only changes to it. */
export function ActionResult({ action: { error, done } }: { action: Action }) {
  return (
    <>
      {error && <Failure error={error} />}
      <p role="status" class={done ? 'done' : 'unseen'}>
        {done}
      </p>
    </>
  );
}

interface LoadedProps<T> {
  resource: Resource<T>;
  children(data: T): ComponentChildren;
}

/** A resource's loading and error states. What was loaded before a failure stays in sight. */
export function Loaded<T>({ resource: { data, error }, children }: LoadedProps<T>) {
  const passing = error && (error.status === 0 || error.status >= 500);
  const reason = error?.status === 503 ? 'This cannot be read while Redis is down.' : error?.message;
  return (
    <>
      {error && (
        <p class="notice warning" role="alert">
          {reason} {data !== undefined && 'What you see is out of date.'} {passing && 'Trying again…'}
        </p>
      )}
      {data === undefined && !error && (
        <p class="empty loading" role="status">
          Loading…
        </p>
      )}
      {data !== undefined && children(data)}
    </>
  );
}
