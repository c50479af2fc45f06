import { RedisLink } from '../../src/store/redis/link.js';
import { parseRedisUrl } from '../../src/store/redis/url.js';
import { onCleanUp } from './cleanup.js';

/** A connected link, with a deadline that a busy test machine does not miss. */
export async function openLink(url: string, keyPrefix?: string) {
  const link = new RedisLink({ target: parseRedisUrl(url), keyPrefix, timeoutMs: 10_000 });
  onCleanUp(() => link.close());
  await link.started();
  return link;
}
