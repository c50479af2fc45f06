import { api, type SubjectName } from '../api.js';
import { Loaded } from '../controls/feedback.js';
import { KIND_NAMES } from '../format.js';
import { linkTo } from '../route.js';
import { useResource } from '../use-resource.js';
import { SettingCards } from './settings.js';
import { UsageCard } from './usage.js';

// Finding a subject's combined counters can mean a search of Redis.
const USAGE_EVERY_MS = 5000;

export function SubjectDetail({ name }: { name: SubjectName }) {
  const resource = useResource(() => api.subject(name), USAGE_EVERY_MS);
  return (
    <Loaded resource={resource}>
      {(subject) => (
        <>
          <div class="heading">
            <div role="status">
              <h2 class="subject">
                <bdi>{subject.id}</bdi>
              </h2>
              <span class="badge">{KIND_NAMES[subject.kind]}</span> <span class="badge">tier {subject.tier}</span>{' '}
              {subject.settings.block && <span class="badge denied">blocked</span>}
            </div>
            <a href={linkTo('subjects')}>All settings</a>
          </div>
          <UsageCard subject={subject} onChange={resource.replace} />
          <SettingCards subject={subject} onChange={resource.replace} />
        </>
      )}
    </Loaded>
  );
}
