import type { SettingsView } from '../../admin/views.js';
import type { SettingName } from '../api.js';
import { formatExpiry } from '../format.js';

function describeLimit({ limit, rules, expiresAt }: NonNullable<SettingsView['limit']>): string {
  const written = typeof limit === 'string' ? limit : JSON.stringify(limit);
  return `Limit ${written}${rules ? ` in ${rules.join(', ')}` : ''} ${formatExpiry(expiresAt)}`;
}

/** A phrase for each setting that is in force. */
export function describeSettings({ tier, limit, block }: SettingsView): Record<SettingName, string | undefined> {
  return {
    block: block && `Blocked ${formatExpiry(block.expiresAt)}`,
    tier: tier && `Tier ${tier.tier} ${formatExpiry(tier.expiresAt)}`,
    limit: limit && describeLimit(limit),
  };
}
