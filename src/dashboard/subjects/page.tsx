import type { SubjectKind } from '../../admin/views.js';
import { Page } from '../controls/page.js';
import { KIND_NAMES } from '../format.js';
import { SubjectDetail } from './detail.js';
import { SubjectList } from './list.js';
import { Lookup } from './lookup.js';

const isKind = (text: string): text is SubjectKind => Object.hasOwn(KIND_NAMES, text);

export function SubjectsPage({ route: [kind = '', id] }: { route: string[] }) {
  return (
    <Page title="Subjects" note="See why a user, an API key or an address is limited, and make an exception.">
      <Lookup />
      {isKind(kind) && id ? <SubjectDetail key={`${kind} ${id}`} name={{ kind, id }} /> : <SubjectList />}
    </Page>
  );
}
