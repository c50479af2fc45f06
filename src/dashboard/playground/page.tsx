import { Page } from '../controls/page.js';
import { PlanCard } from './plan-card.js';
import { RaiseCard } from './raise-card.js';
import { RepliesCard } from './replies-card.js';
import { useRun } from './use-run.js';

export function PlaygroundPage() {
  const { progress, running, start, stop } = useRun();
  return (
    <Page title="Playground" note="These checks are real: they use up the limits of whoever you name.">
      <div class="playground">
        <PlanCard running={running} onStart={start} onStop={stop} />
        <div class="stack loose">
          <RepliesCard progress={progress} running={running} />
          {progress.denyingRule && <RaiseCard key={progress.denyingRule} name={progress.denyingRule} />}
        </div>
      </div>
    </Page>
  );
}
