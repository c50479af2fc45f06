import type { TrafficView } from '../../admin/views.js';
import { formatCompact, formatCount, formatShare } from '../format.js';
import { totalsOf } from './series.js';

interface TileProps {
  label: string;
  tone?: string;
  count: number;
  note: string;
}

function Tile({ label, tone, count, note }: TileProps) {
  return (
    <div class="tile">
      <dt class={tone && `light ${tone}`}>{label}</dt>
      <dd class="figure">{count < 1e7 ? formatCount(count) : formatCompact(count)}</dd>
      <dd class="note">{note}</dd>
    </div>
  );
}

export function Tiles({ traffic: { total, times, stepMs } }: { traffic: TrafficView }) {
  const { allowed, denied, shadowDenied } = totalsOf(total);
  const checks = allowed + denied;
  const perSecond = (checks * 1000) / (times.length * stepMs);
  const rate = checks > 0 && perSecond < 0.1 ? '<0.1' : formatCompact(perSecond);
  const shareOf = (count: number) => `${formatShare(count / (checks || 1))} of checks`;
  return (
    <dl class="tiles wide">
      <Tile label="Checks" count={checks} note={`${rate}/s on average`} />
      <Tile label="Allowed" tone="allowed" count={allowed} note={shareOf(allowed)} />
      <Tile label="Denied" tone="denied" count={denied} note={shareOf(denied)} />
      <Tile label="Shadow-denied" tone="shadow" count={shadowDenied} note="by rules on trial" />
    </dl>
  );
}
