import { useLayoutEffect, useState } from 'preact/hooks';

/** @example linkTo('subjects', 'user', 'a/b') // '#/subjects/user/a%2Fb' */
export const linkTo = (...segments: string[]): string =>
  `#/${segments.map((segment) => encodeURIComponent(segment.toWellFormed())).join('/')}`;

function currentSegments(): string[] {
  try {
    return location.hash.split('/').slice(1).map(decodeURIComponent);
  } catch {
    return [];
  }
}

/** The segments that `linkTo` put in the address. */
export function useRoute(): string[] {
  const [segments, setSegments] = useState(currentSegments);
  useLayoutEffect(() => {
    const follow = () => setSegments(currentSegments());
    addEventListener('hashchange', follow);
    return () => removeEventListener('hashchange', follow);
  }, []);
  return segments;
}
