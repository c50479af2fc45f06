import type { CheckResult } from '../api.js';
import { Card, Empty } from '../controls/card.js';
import { Failure } from '../controls/feedback.js';
import { formatCount } from '../format.js';
import type { Progress } from './use-run.js';

const shadowDenier = ({ limits }: CheckResult) => limits.find(({ shadow, allowed }) => shadow && !allowed)?.rule;

function toneOf(result: CheckResult): string {
  if (!result.allowed) return 'denied';
  return shadowDenier(result) ? 'shadow' : 'allowed';
}

/** Holds no figures, so that a screen reader speaks only when the answer turns. */
function verdictOf(result: CheckResult): string {
  if (result.error === 'blocked') return 'Blocked by an operator';
  if (!result.allowed) return `Denied by ${result.rule}: ${result.message}`;
  if (shadowDenier(result)) return `Allowed, but ${shadowDenier(result)} would deny it`;
  return result.limits.length > 0 ? 'Allowed' : 'Allowed: no limit applies to this request';
}

export function RepliesCard({ progress, running }: { progress: Progress; running: boolean }) {
  const { allowed, denied, recent, error } = progress;
  const latest = recent.at(-1);
  return (
    <Card title="Replies" actions={running && <span class="light good">Sending</span>}>
      {error && <Failure error={error} />}
      <p role="status" class={latest ? `verdict ${toneOf(latest)}` : 'unseen'}>
        {latest && (
          <>
            <strong>{latest.status}</strong> {verdictOf(latest)}
            {latest.degraded && ' (decided without Redis)'}
          </>
        )}
      </p>
      {latest ? (
        <>
          <div class="replies" aria-hidden="true">
            {recent.map((result) => (
              <span key={result.number} class={toneOf(result)} title={`Check ${result.number}: ${result.status}`} />
            ))}
          </div>
          <p class="legend">
            <span class="light allowed">
              Allowed <strong>{formatCount(allowed)}</strong>
            </span>
            <span class="light denied">
              Denied <strong>{formatCount(denied)}</strong>
            </span>
          </p>
          {Object.keys(latest.headers).length > 0 && (
            <figure>
              <figcaption>Headers of the latest reply</figcaption>
              <pre class="headers">
                {Object.entries(latest.headers)
                  .map(([name, value]) => `${name}: ${value}`)
                  .join('\n')}
              </pre>
            </figure>
          )}
        </>
      ) : (
        <Empty title="No replies yet">Start sending, watch 200 turn to 429, then raise the limit here.</Empty>
      )}
    </Card>
  );
}
