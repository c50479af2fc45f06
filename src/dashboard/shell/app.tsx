import { api } from '../api.js';
import { counted } from '../format.js';
import { OverviewPage } from '../overview/page.js';
import { PlaygroundPage } from '../playground/page.js';
import { linkTo, useRoute } from '../route.js';
import { RulesPage } from '../rules/page.js';
import { setSession, useSession } from '../session.js';
import { SubjectsPage } from '../subjects/page.js';
import { useResource } from '../use-resource.js';
import { HealthLight, HealthNotices, XdsLight } from './health.js';
import { Logo } from './logo.js';
import { SignIn } from './sign-in.js';

const STATUS_EVERY_MS = 2000;

const PAGES = [
  { segment: '', title: 'Overview', Content: OverviewPage },
  { segment: 'rules', title: 'Rules', Content: RulesPage },
  { segment: 'subjects', title: 'Subjects', Content: SubjectsPage },
  { segment: 'playground', title: 'Playground', Content: PlaygroundPage },
];

export function App() {
  const { token, refused } = useSession();
  return token ? <SignedIn key={token} /> : <SignIn refused={refused} />;
}

function SignedIn() {
  const [segment, ...rest] = useRoute();
  const status = useResource(api.status, STATUS_EVERY_MS);
  const current = PAGES.find((page) => page.segment === segment) ?? PAGES[0]!;
  return (
    <>
      <header class="top">
        <Logo />
        <nav aria-label="Pages">
          {PAGES.map((page) => (
            <a key={page.title} href={linkTo(page.segment)} aria-current={page === current ? 'page' : undefined}>
              {page.title}
            </a>
          ))}
        </nav>
        <HealthLight status={status} />
        <XdsLight status={status} />
        <button type="button" class="quiet" onClick={() => setSession({})}>
          Sign out
        </button>
      </header>
      <main>
        {status.data && <HealthNotices status={status.data} />}
        <current.Content route={rest} />
      </main>
      <footer class="note">
        {status.data && `Weir ${status.data.version} · ${counted(status.data.policy.rules, 'rule')} in force`}
      </footer>
    </>
  );
}
