import type { SubjectName } from '../api.js';
import { KIND_NAMES } from '../format.js';
import { linkTo } from '../route.js';

const DIGEST_SHOWN = 'sha256:'.length + 8;

export function SubjectLink({ subject: { kind, id } }: { subject: SubjectName }) {
  return (
    <>
      <a href={linkTo('subjects', kind, id)}>
        <bdi>{kind === 'apiKey' ? `${id.slice(0, DIGEST_SHOWN)}…` : id}</bdi>
      </a>{' '}
      <span class="badge">{KIND_NAMES[kind]}</span>
    </>
  );
}
