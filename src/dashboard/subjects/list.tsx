import { api } from '../api.js';
import { Card, Empty } from '../controls/card.js';
import { Loaded } from '../controls/feedback.js';
import { counted } from '../format.js';
import { useResource } from '../use-resource.js';
import { describeSettings } from './describe.js';
import { SubjectLink } from './link.js';

const SUBJECTS_EVERY_MS = 10_000;

/** Loads again at once when `version` changes. */
export function SubjectList({ version }: { version: number }) {
  const listed = useResource(api.subjects, SUBJECTS_EVERY_MS, version);
  return (
    <Card title="Settings" note="Subjects that were given a tier, a limit or a block">
      <Loaded resource={listed}>
        {({ total, subjects }) => (
          <>
            {total === 0 && <Empty title="No subject has settings">Look a subject up to give it one.</Empty>}
            <ul class="items">
              {subjects.map((subject) => (
                <li key={`${subject.kind} ${subject.id}`}>
                  <div>
                    <SubjectLink subject={subject} />
                  </div>
                  <span class="note">
                    {Object.values(describeSettings(subject.settings)).filter(Boolean).join(' · ')}
                  </span>
                </li>
              ))}
            </ul>
            {total > subjects.length && (
              <p class="note">
                The first {subjects.length} of {counted(total, 'subject')}. Look up any other by its id.
              </p>
            )}
          </>
        )}
      </Loaded>
    </Card>
  );
}
